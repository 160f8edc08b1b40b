"""WAV files as recorders leave them, and a KiwiSDR's."""

import contextlib
import struct
import warnings
from datetime import UTC, datetime

import numpy as np
import pytest
from foreign_sigmf import encode, hiss
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from nlosloc.formats.recordings.sensors import describe
from nlosloc.formats.recordings.sigmf_files import open_recordings
from nlosloc.formats.recordings.table import measure_recordings
from nlosloc.formats.site_file import NO_SITE, parse_site
from nlosloc.models.errors import InputError, InputWarning
from nlosloc.radio.options import Options

VALUES = np.random.default_rng(0).integers(-9000, 9000, (300, 2), dtype="<i2")
THURSDAY = 4 * 86400 + 6 * 3600 + 52 * 60 + 20 + 18
"""The GPS second of the week at 2020-08-13T06:52:20Z."""


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + b"\0" * (len(body) % 2)


def wav(*chunks, magic=b"RIFF"):
    return chunk(magic, b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 12001, 48004, 4, 16)) + b"".join(chunks))


def segments(path):
    site = parse_site("version = 1\n[defaults]\nlat = 1\nlon = 1", path).of("")
    (recording,) = open_recordings([path], NO_SITE, contextlib.ExitStack())
    return describe(recording, site, needs_time=False).sensor.segments


def read(folder, content):
    (path := folder / "HDSDR_20200101_120000Z_7100kHz_RF.wav").write_bytes(content)
    (whole,) = segments(path)
    assert whole.centre == 7.1e6
    return whole.read(0, whole.count)[0] * 2**15


@given(st.lists(st.integers(0, 300), max_size=5), st.binary(max_size=5))
def test_every_data_chunk_is_read_whatever_lies_between(tmp_path_factory, cuts, note):
    parts = [chunk(b"data", part.tobytes()) + chunk(b"LIST", note) for part in np.split(VALUES, sorted(cuts))]
    assert read(tmp_path_factory.mktemp("wav"), wav(*parts)) == pytest.approx(VALUES @ [1, 1j])


def test_sizes_that_were_never_written_lose_no_samples(tmp_path):
    data, whole = VALUES.tobytes(), pytest.approx(VALUES @ [1, 1j])
    for size in (0, 400):
        with pytest.warns(InputWarning, match=f"{1200 - size:,} bytes follow the samples"):
            assert read(tmp_path, wav(chunk(b"data", data, size))) == whole
    assert read(tmp_path, wav(chunk(b"data", data, 2**32 - 1))) == whole
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), 300, 0))
    assert read(tmp_path, wav(sizes, chunk(b"data", data, 2**32 - 1), chunk(b"LIST", b"note"), magic=b"RF64")) == whole
    with pytest.warns(InputWarning, match="last 1,108 bytes are cut short"):
        assert read(tmp_path, wav(*[chunk(b"data", data)] * 2)[:-100]) == whole


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_floats_as_scipy_writes_them(tmp_path, kind):
    wavfile.write(tmp_path / "a.wav", 12001, (VALUES / 2**15).astype(kind))
    assert read(tmp_path, (tmp_path / "a.wav").read_bytes()) == pytest.approx(VALUES @ [1, 1j])


def kiwi(
    folder, name, rate=12001.08, start=0.3, delay=0.0, blocks=120, lost=(), age=1, second=THURSDAY, day="13T065220"
):
    """A carrier that dips each second, and has a faint code 1 kHz wide. The first two stamps are stale."""
    t = start + np.arange(512 * blocks) / rate
    sent = np.where((t - delay) % 1 < 0.3, 0.15, 1) * (1 + 0.3 * hiss(1e3)(t - delay))
    heard = sent + np.random.default_rng(sum(name.encode())).normal(0, 0.02, (len(t), 2)) @ [1, 1j]
    data, chunks = encode(heard, "ci16_le"), []
    for k in sorted(set(range(blocks)) - set(lost)):
        whole, part = divmod(round(t[512 * k] * 1e9), 10**9)
        stamp = [(0, 0, 0), (0, second - 9000, 5)][k] if k < 2 else (age, (second + whole) % 604800, part)
        chunks += [chunk(b"kiwi", struct.pack("<BxII", *stamp)), chunk(b"data", data[2048 * k : 2048 * (k + 1)])]
    (path := folder / f"202008{day}Z_77500_{name}_iq.wav").write_bytes(wav(*chunks))
    return path


@pytest.mark.parametrize(("second", "day"), [(THURSDAY, "13T065220"), (604798, "15T235940")])
def test_a_kiwis_time_rate_and_frequency_even_as_the_gps_week_ends(tmp_path, second, day):
    (whole,) = segments(kiwi(tmp_path, "a", second=second, day=day))
    named = datetime.strptime(f"202008{day}", "%Y%m%dT%H%M%S").replace(tzinfo=UTC).timestamp()
    assert float(whole.start - int(named)) == pytest.approx(0.3, abs=2e-9)
    assert (whole.count, whole.rate, whole.centre) == (120 * 512, pytest.approx(12001.08, abs=1e-5), 77500)


def test_a_kiwis_name_without_a_date_keeps_the_time_of_the_week(tmp_path):
    with pytest.warns(InputWarning, match="its name has no date"):
        (whole,) = segments(kiwi(tmp_path, "a").rename(tmp_path / "a_77500Hz.wav"))
    assert float(whole.start) == pytest.approx(datetime(1980, 1, 10, 6, 52, 20, 300_000, UTC).timestamp(), abs=1e-6)


def against_a_kiwi(tmp_path, **odd):
    files = [kiwi(tmp_path, "a"), kiwi(tmp_path, "b", rate=12000.6, start=0.4567, delay=-4235e-7, **odd)]
    places = "".join(f"[sensors.{file.stem}]\nlat = {46 + 5 * k}\nlon = 9\n" for k, file in enumerate(files))
    (tmp_path / "site.toml").write_text(f"version = 1\n{places}")
    _, row = measure_recordings(files, Options(), tmp_path / "site.toml")
    return row.reading


def test_kiwis_with_different_rates_give_one_event_and_its_delay(tmp_path):
    reading = against_a_kiwi(tmp_path)
    assert abs(reading.arrival + 4235e-7) < 3 * 2**0.5 * reading.arrival_sigma < 3e-6


def test_blocks_lost_on_the_network_move_no_time(tmp_path):
    with pytest.warns(InputWarning, match="1536 dropped samples"):
        assert against_a_kiwi(tmp_path, lost=(20, 21, 110)).arrival == pytest.approx(-4235e-7, abs=3e-6)


@pytest.mark.parametrize("age", [252, 255])
def test_a_kiwi_without_gps_gets_no_time(tmp_path, age):
    with pytest.warns(InputWarning, match="no recent GPS fix"):
        (whole,) = segments(kiwi(tmp_path, "a", age=age))
    assert (whole.count, whole.start) == (120 * 512, 0)


@given(st.integers(0, 130), st.binary(min_size=1, max_size=12), st.integers(0, 4))
def test_no_damage_causes_a_traceback(tmp_path_factory, place, junk, block):
    path, first = kiwi(tmp_path_factory.mktemp("wav"), "a", blocks=7), place + 2074 * block
    path.write_bytes(path.read_bytes()[:first] + junk + path.read_bytes()[first + len(junk) :])
    with warnings.catch_warnings(action="ignore", category=InputWarning), contextlib.suppress(InputError):
        assert 0 < sum(one.count for one in segments(path)) <= path.stat().st_size / 2
