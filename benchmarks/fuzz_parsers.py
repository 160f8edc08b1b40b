"""Coverage-guided fuzzing of the parsers. Only `InputError` may come out of them, and only finite values.

pip install atheris; python benchmarks/fuzz_parsers.py -max_total_time=60
"""

import contextlib
import math
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["nlosloc"]):
    from nlosloc.formats.tables.cells import angles, numbers, times, words
    from nlosloc.formats.tables.schema import Defaults
    from nlosloc.formats.tables.sources import read_events
    from nlosloc.models.errors import InputError, InputWarning

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from field_cases import LAYOUTS

CELLS = ["", "-5..5|85..95", "48°08'15.5\"N", "33d30m45s", "2025-03-14T09:26:53.589793238+01:00", "1.234,5e10"]
TABLES = [
    "sensor,x_m,y_m,aoa_deg,aoa_bound_deg,tdoa_ns,tdoa_sigma_m,reference\na,0,0,1,2,0,0,\na,0,0,2,2,1,1,\nb,9,1,,,3,1,1",
    "# log\nevent;sensor;lat;lon;bearing;toa_s;delay_ns\n1;a;48,1;11,5;359;1700000000,000000123;4\n1;a;48,1;11,5;1;;",
    *LAYOUTS,
]
FLAGS = [Defaults(), Defaults(tick_rate=1e9, wrap=1.0, window=0.5), Defaults(column=(("event", "Date+Time"),))]
FILE = Path(tempfile.mkdtemp()) / "table"


def spliced(data, samples):
    """Regular expressions hide their branches from the fuzzer, so its bytes are set into a good sample."""
    sample = samples[data[1] % len(samples)]
    start = data[2] % (len(sample) + 1)
    return sample[:start] + data[4:].decode(errors="ignore") + sample[start + data[3] % 8 :]


def parse(data):
    if len(data) < 4:
        return
    if data[0] % 4:
        FILE.write_text(spliced(data, TABLES), encoding="utf-8", newline="")
        with contextlib.suppress(InputError):
            for event in read_events(FILE, FLAGS[data[0] // 4 % len(FLAGS)]):
                for row in event.measurements:
                    assert math.isfinite(row.x + row.y + (row.aoa or 0) + (row.arrival or 0) + row.arrival_sigma)
        return
    text = spliced(data, CELLS)
    for parser in (numbers.plain, angles.degrees, angles.radians, angles.latitude, angles.longitude, times.utc_seconds):
        with contextlib.suppress(InputError):
            assert math.isfinite(float(parser(text)))
    with contextlib.suppress(InputError):
        assert np.isfinite(words.wall_set(text).spans).all()


if __name__ == "__main__":
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", InputWarning)
    atheris.Setup(sys.argv, parse)
    atheris.Fuzz()
