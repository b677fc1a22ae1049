"""Tables as people save them give the rates of the clean table, or an error with the line."""

import bz2
import datetime
import gzip
import io
import json
import lzma
import zipfile

import openpyxl
import pytest

from aoitorch.traces import read_harvest, source

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = [f"2024-06-21 10:{minute}0" for minute in range(5)]
VALUES = ["-2.5", "250.5", "500", "1250.25", "750"]
RATES = pytest.approx([0, 0.2505, 0.5, 1, 0.75])
ROWS = [f"{time},{value}" for time, value in zip(TIMES, VALUES, strict=True)]
CLEAN = "\n".join(["time,ghi", *ROWS]) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ACCENTED = CLEAN.replace("ghi", "Énergie (W/m²)")


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


FORMS = {
    "clean": CLEAN,
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "date " + CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1250", "1.250"),
    "thousands spaces": GERMAN.replace("1250", "1\u202f250"),
    "thousands commas": CLEAN.replace("1250.25", '"1,250.25"'),
    "quoted decimal commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "stated separator": "sep=;\n" + GERMAN,
    "minus sign": CLEAN.replace(",-", ",\u2212"),
    "units in cells": "time,ghi\n" + " W/m²\n".join(ROWS),
    "title": "Roof, south side\nLatitude,48.1\nExported,2024-07-01\n\n" + CLEAN,
    "units": ["time,ghi", "yyyy-mm-dd hh:mm,W/m2", *ROWS],
    "logger": ["TOA5,roof,CR1000,1234", "TIMESTAMP,SlrW_Avg", "TS,W/m^2", ",Avg", *ROWS],
    "comments": ["# roof, 2024", "time,ghi", ROWS[0], '# a 5" panel, new, clean', *ROWS[1:]],
    "commented header": "# " + CLEAN,
    "blank rows": ["", "time,ghi", "", *ROWS[:2], ",", "  ", *ROWS[2:], "", ","],
    "trailing columns": CLEAN.replace("\n", ",,,\n"),
    "leading column": "," + CLEAN.replace("\n", "\n,"),
    "header again": ["time,ghi", *ROWS[:2], "time,ghi", *ROWS[2:]],
    "no header": ROWS,
    "title, no header": ["Roof", *ROWS],
    "index": [",time,power", *(f"{n},{row}" for n, row in enumerate(ROWS))],
    "newest first": ["time,ghi", *ROWS[::-1]],
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": CLEAN.encode("utf-8-sig"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"logs/": "", "logs/a.csv": CLEAN, "__MACOSX/._a.csv": "x"}),
    "padded with zeros": CLEAN + "\0" * 500,
    "json lines": [
        json.dumps({"at": t, "ghi": float(v)}) for t, v in zip(TIMES, VALUES, strict=True)
    ],
    "json": json.dumps([{"at": t, "ghi": v} for t, v in zip(TIMES, VALUES, strict=True)], indent=1),
    "no time": ["power", *VALUES],
    "no time, double-spaced": "\n\n".join(["power", *VALUES]),
    "a note left out": ["time,ghi,note", ROWS[0], *(f"{row},clear" for row in ROWS[1:])],
    "no time, no header": VALUES,
    "no time, decimal commas": ["power", *(value.replace(".", ",") for value in VALUES)],
    "no time, units": ["power", "W/m2", *VALUES],
    "slot numbers": ["slot,power", *(f"{n},{value}" for n, value in enumerate(VALUES))],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(save, form):
    assert read_harvest(save(FORMS[form])).tolist() == RATES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(save, encoding):
    assert read_harvest(save(ACCENTED.encode(encoding)), "énergie").tolist() == RATES


def workbook(rows, *others):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for other in others:
        sheet = book.create_sheet()
        for row in other:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_workbook(save):
    stamps = map(datetime.datetime.fromisoformat, TIMES)
    rows = [["Roof"], [], ["time", "ghi"], *zip(stamps, map(float, VALUES), strict=True)]
    assert read_harvest(save(workbook(rows), "site.xlsx")).tolist() == RATES
    rows[5] = (rows[5][0], "off")
    with pytest.raises(ValueError, match="line 6: 'off'"):
        read_harvest(save(workbook(rows), "site.xlsx"))


SHEET = [["time", "ghi"], *zip(TIMES, map(float, VALUES), strict=True)]


@pytest.mark.parametrize("other", [SHEET[:2], [["time", "west"], *SHEET[1:4]]])
def test_a_workbook_with_two_sheets_of_data_is_refused(save, other):
    with pytest.raises(ValueError, match=r"'Sheet' and 'Sheet1' both hold data; save"):
        read_harvest(save(workbook(SHEET, other)))


def test_a_sheet_of_notes_is_passed_over_however_long(save):
    notes = [["Latitude", 48.1], *[["Cleaned by", "the caretaker"]] * 9]
    with pytest.warns(UserWarning, match="read 'Sheet1'"):
        assert read_harvest(save(workbook(notes, SHEET))).tolist() == RATES


def test_a_workbook_row_may_end_in_empty_cells(save):
    rows = [["time", "ghi", "wind"], SHEET[1], *([*row, 3] for row in SHEET[2:])]
    assert read_harvest(save(workbook(rows))).tolist() == RATES


def test_workbook_with_date_and_time_apart(save):
    day, hour = datetime.date(2024, 6, 21), datetime.timedelta(hours=1)
    rows = [["date", "time", "ghi"], [day, datetime.time(23), 100], [day, 24 * hour, 300]]
    assert read_harvest(save(workbook(rows)), slot_minutes=30).tolist() == [0.1, 0.1, 0.3, 0.3]


@pytest.mark.parametrize(
    ("wanted", "rate"),
    [
        (None, 0.1),
        ("ghi", 0.1),
        ("GHI [W]", 0.1),
        ("ghi clear", 0.2),
        ("pan", 0.3),
        ("Wind_1", 0.4),
    ],
)
def test_choosing_a_column(save, wanted, rate):
    lines = ["GHI (W/m^2),GHI clearsky,Panel [mW],wind 1,wind 12", "100,200,300,400,500"]
    assert read_harvest(save(lines), wanted, step_minutes=10).tolist() == [rate]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [(None, "set column"), ("roof", "fits several"), ("yard", "not among its columns")],
)
def test_an_unclear_column_lists_the_columns(save, wanted, message):
    with pytest.raises(ValueError, match=f"{message}.*'roof east', 'roof west'"):
        read_harvest(save(["roof east,roof west", "100,200"]), wanted, step_minutes=10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("500", "cloudy"), "line 4: 'cloudy' .* not a number"),
        (CLEAN.replace("-2.5", "start"), "line 2: 'start' .* not a number"),
        (CLEAN.replace("500", "inf"), "line 4: 'inf'"),
        (CLEAN.replace("500", "5_00"), "line 4: '5_00'"),
        ("Roof\n\n" + GERMAN.replace("500", "500.5"), "line 6: '500.5'"),
        (["note,ghi", '"two', 'lines",100', "a,200", "b,x", "c,300"], "line 5: 'x'"),
        (["power", "#DIV/0!", *VALUES], "line 2: '#DIV/0!'"),
        (["power", "about 2.5", *VALUES], "line 2: 'about 2.5'"),
        (CLEAN.replace("250.5", "250,5"), "line 3: '5' lies beyond"),
        (["a,ghi", *["1,200"] * 500, "1,2,3,4,5"], "line 502: more cells"),
        (CLEAN.replace("500", '"500'), "line 4: a quote is never closed"),
        (["power", *VALUES[:2], "", *VALUES[2:]], "line 4: a blank line .* write NaN"),
        (["temp ghi wind", "9 100 3", "200 3", "9 300 3", "9 400 3"], "line 3: 2 cells for 3"),
        ("", "no rows of numbers"),
        ("time,ghi\n", "no rows of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged gzip"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "holds a.csv, b.csv"),
        (b"PK\x03\x04 and no more", "xlsx"),
    ],
    ids=lambda value: "" if len(value) > 40 else None,
)
def test_errors_name_the_file_the_line_and_the_cause(save, content, message):
    with pytest.raises(ValueError, match=rf"site\.csv.*{message}"):
        read_harvest(save(content), step_minutes=10)


@pytest.mark.parametrize(
    ("mark", "decimal", "other"), [(".", "point", "comma"), (",", "comma", "point")]
)
def test_a_mark_that_could_mean_thousands_needs_the_option(save, mark, decimal, other):
    path = save(["slot\tghi", "1\t900", f"2\t1{mark}500"])
    with pytest.raises(ValueError, match=r"line 3: .*set decimal"):
        read_harvest(path)
    assert read_harvest(path, full_scale=2000, decimal=decimal).tolist() == [0.45, 0.00075]
    assert read_harvest(path, full_scale=2000, decimal=other).tolist() == [0.45, 0.75]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (["Roof", "power", *VALUES], "line 2: took 'power' as the header"),
        (["time,ghi,wind", *(f"{row},3" for row in ROWS), "2024-06-21 10:50,7"], "line 7: .* cut"),
        (["time,ghi,wind", *(f"{row},3" for row in ROWS), "Total,9", "Mean,2"], "the last 2 row"),
        (CLEAN + "Total,2748.25\n", "line 7: left out the last 1 row"),
        (["time,ghi", *ROWS[:3], *ROWS[2:]], "line 5: left out 1 repeated"),
        (["time,ghi", ROWS[1], ROWS[0], *ROWS[2:]], "line 3: rows are out of order"),
    ],
)
def test_doubtful_repairs_are_reported(save, content, message):
    with pytest.warns(UserWarning, match=message):
        assert read_harvest(save(content)).tolist() == RATES


def test_a_file_that_cannot_be_opened(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv: cannot be read"):
        read_harvest(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="built-in sites are greensboro"):
        read_harvest("greensborough")


def test_size_is_counted_after_decompression(save, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10**5)
    monkeypatch.setattr(source, "MAX_WORKBOOK_BYTES", 10**5)
    large = b"500\n" * 10**5
    archives = [zipped({name: large}) for name in ("xl/worksheets/sheet1.xml", "a.csv")]
    for content in (large, gzip.compress(large), *archives):
        with pytest.raises(ValueError, match=r"more than 0\.1 MB"):
            read_harvest(save(content))
