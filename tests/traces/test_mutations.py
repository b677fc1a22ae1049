"""A damaged file gives valid rates or a ValueError, and nothing else."""

import gzip
import random
import warnings

import pytest

from aoitorch.traces import read_channel, read_delivery, read_harvest

TIMES = [f"2024-06-{13 + hour // 24} {hour % 24:02}:00" for hour in range(30)]
SUN = "time,ghi\n" + "".join(f"{time},{n * 37 % 900}.5\n" for n, time in enumerate(TIMES))
SAVED = "Site\nDatum;Zeit;GHI\n;;W/m2\n" + "".join(f"13.06.2024;{h}:00;{h},5\n" for h in range(24))
LINKS = "time,src,dst,pdr\n" + "".join(f"{time},1,2,0.{n}\n" for n, time in enumerate(TIMES))
K7 = "datetime,src,dst,channel,mean_rssi,pdr\n" + LINKS.partition("\n")[2].replace(
    ",2,", ",2,11,-70,"
)
UPLINK = '{{"time":"{}","devEui":"a","fCnt":{},"rxInfo":[{{"gatewayId":"b","rssi":-70}}]}}\n'
UPLINKS = "".join(UPLINK.format(time, 3 * n // 2) for n, time in enumerate(TIMES))
PACKETS = "time,node,seq,gateway\n" + "".join(f"{t},a,{2 * n},b\n" for n, t in enumerate(TIMES))
READERS = {
    "sun": (SUN, read_harvest),
    "saved": (SAVED, read_harvest),
    "links": (LINKS, lambda file: read_channel(file, [0.8, 0.2])),
    "k7": (K7, read_delivery),
    "uplinks": (UPLINKS, read_delivery),
    "packets": (PACKETS, read_delivery),
}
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


@pytest.mark.slow
@pytest.mark.parametrize(("text", "reader"), READERS.values(), ids=READERS)
def test_only_rates_or_a_value_error(text, reader, tmp_path):
    chance, file, read = random.Random(0), tmp_path / "trace.csv", 0
    for case in range(300):
        file.write_bytes(
            mutate(gzip.compress(text.encode(), mtime=0) if case < 20 else text.encode(), chance)
        )
        try:
            with warnings.catch_warnings(action="ignore"):
                rates = reader(file)
        except ValueError as error:
            assert str(error).startswith(str(file))  # and so is none of a library's own
        else:
            assert ((rates >= 0) & (rates <= 1)).all()
            read += 1
    assert 0 < read < 300


def test_a_row_of_dashes_under_the_header_holds_units(tmp_path):
    file = tmp_path / "trace.csv"
    file.write_text("time,ghi,temp\n,-,-\n2024-06-13 10:00,100,9\n2024-06-13 10:10,300,9\n")
    assert read_harvest(file).tolist() == pytest.approx([0.1, 0.3])
