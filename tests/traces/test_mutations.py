"""A damaged file gives valid rates or a ValueError, and nothing else."""

import gzip
import random
import warnings
from contextlib import suppress

import pytest

from aoitorch.traces import read_channel, read_harvest

TIMES = [f"2024-06-{13 + hour // 24} {hour % 24:02}:00" for hour in range(30)]
SUN = "time,ghi\n" + "".join(f"{time},{n * 37 % 900}.5\n" for n, time in enumerate(TIMES))
SAVED = "Site\nDatum;Zeit;GHI\n;;W/m2\n" + "".join(f"13.06.2024;{h}:00;{h},5\n" for h in range(24))
LINKS = "time,src,dst,pdr\n" + "".join(f"{time},1,2,0.{n}\n" for n, time in enumerate(TIMES))
PIECES = [*b',;"\n\r\t .:-+#%\x00\xff9e', "1e999", "NaN", "24:00", "9999-99", "+25:00", "9" * 30]


def mutate(data, chance):
    for _ in range(chance.randint(1, 4)):
        at, piece = chance.randrange(len(data) + 1), chance.choice(PIECES)
        piece = piece.encode() if isinstance(piece, str) else bytes([piece])
        data = chance.choice(
            [
                data[:at] + piece + data[at + chance.randint(0, 3) :],
                data[:at] + data[at + chance.randint(1, 60) :],
                data.replace(data[at : at + 1] or b",", piece),
                data[at:] + data[:at],
                data[:at],
            ]
        )
    return data


@pytest.mark.parametrize("text", [SUN, SAVED, LINKS], ids=["sun", "saved", "links"])
def test_only_rates_or_a_value_error(text, tmp_path):
    chance, file, read = random.Random(0), tmp_path / "trace.csv", 0
    for case in range(300):
        file.write_bytes(
            mutate(gzip.compress(text.encode(), mtime=0) if case < 20 else text.encode(), chance)
        )
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            rates = read_channel(file, [0.8, 0.2]) if text == LINKS else read_harvest(file)
            assert ((rates >= 0) & (rates <= 1)).all()
            read += 1
    assert 0 < read < 300


def test_a_row_of_dashes_under_the_header_holds_units(tmp_path):
    file = tmp_path / "trace.csv"
    file.write_text("time,ghi,temp\n,-,-\n2024-06-13 10:00,100,9\n2024-06-13 10:10,300,9\n")
    assert read_harvest(file).tolist() == pytest.approx([0.1, 0.3])
