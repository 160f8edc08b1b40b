"""Receivers that retune, and whose clocks are off and drift."""

import json
import warnings

import numpy as np
import pytest
from foreign_sigmf import BEACON_HZ, CARRIER, TARGET_HZ, C, Receiver, edit, hiss, record, retuned, tone
from pyproj import Geod

import nlosloc
from nlosloc.formats.recordings.table import KnownTransmitter, measure_recordings
from nlosloc.models.errors import InputError, InputWarning
from nlosloc.radio.options import Options

EARTH, DELAY = Geod(ellps="WGS84"), 412.3e-9
BRIEF = {"seconds": 0.02, "ppm": 2}
"""Captures over which a clock gains up to 40 ns, or 12 m."""


def by_beacon(files, beacon, site=None, **options):
    known = KnownTransmitter(tuple(map(float, beacon.split(","))), BEACON_HZ)
    return measure_recordings(files, Options(**options), site, beacon=known)


def misses_m(rows, emitter):
    errors = [row.reading.arrival * C - EARTH.inv(row.place.east, row.place.north, *emitter)[2] for row in rows]
    return np.abs(errors - np.mean(errors))


def test_a_beacon_sets_the_clocks_for_a_fix(command, tmp_path):
    files, beacon, emitter = retuned(tmp_path, 0, **BRIEF)
    flags = f"--beacon={beacon}", "--beacon-frequency", BEACON_HZ, "--frequency", TARGET_HZ
    done = command("measure", *files, *flags, "--output", "m.csv")
    assert (done.returncode, done.stderr) == (0, "")
    fix = nlosloc.locate(nlosloc.read(tmp_path / "m.csv")[0])
    assert (fix.status, fix.reasons) == ("ok", ())
    assert EARTH.inv(fix.lon, fix.lat, *emitter)[2] < 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "scene",
    [
        {"ppm": 40, "seconds": 0.04},
        {"one_crystal": False},
        {"stamps": "host"},
        {"stamps": "own", "pause": 0.005},
        {"widths": (1.5e5, 3e5), "snr": 0},
    ],
    ids=str,
)
def test_whatever_the_crystals_and_the_stamps(tmp_path, scene):
    files, beacon, emitter = retuned(tmp_path, 1, **BRIEF | scene)
    rows = by_beacon(files, beacon)
    assert (misses_m(rows, emitter) < [3 * C * row.reading.arrival_sigma for row in rows]).all()
    assert misses_m(rows, emitter).max() < 12


def test_frequencies_are_named_and_never_chosen_in_silence(tmp_path):
    files, beacon, emitter = retuned(tmp_path, 2, 0.01, ppm=0, ahead=0)
    with pytest.raises(InputError, match=r"rx0 is tuned to 222.064 and 433.92 MHz.*--frequency.*--beacon"):
        measure_recordings(files, Options())
    assert misses_m(measure_recordings(files, Options(frequency=TARGET_HZ)), emitter).max() < 3
    with pytest.raises(InputError, match=r"No recording holds --frequency 100 MHz.*222.064 and 433.92"):
        measure_recordings(files, Options(frequency=1e8))
    with pytest.raises(InputError, match="--beacon-frequency 100 MHz"):
        measure_recordings(files, Options(frequency=TARGET_HZ), beacon=KnownTransmitter((48.1, 11.5), 1e8))
    with pytest.raises(InputError, match="latitude first"):
        by_beacon(files, ",".join(reversed(beacon.split(","))))
    (tmp_path / "site.toml").write_text("version = 1\n[defaults]\nfrequency_hz = 433.92e6")
    with pytest.raises(InputError, match="Take frequency_hz out"):
        measure_recordings(files, Options(), tmp_path / "site.toml")


@pytest.mark.parametrize("victim", range(2))
def test_samples_lost_on_retuning_cost_that_sensor_its_time(tmp_path, victim):
    files, beacon, emitter = retuned(tmp_path, 3, **BRIEF)
    data = files[victim].with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes()[:80_000] + data.read_bytes()[80_040:] + bytes([128] * 40))
    with pytest.warns(InputWarning, match=rf"rx{victim}: no time.*slips by -10.0 µs"):
        rows = by_beacon(files, beacon)
    assert rows.pop(victim).reading.arrival is None
    assert misses_m(rows, emitter).max() < 3


def test_raw_files_that_were_retuned_and_have_no_stamps(tmp_path):
    files, beacon, emitter = retuned(tmp_path, 4, **BRIEF)
    site = f"version = 2\n[defaults]\nsample_rate_hz = 2e6\nfrequency_hz = {[BEACON_HZ, TARGET_HZ, BEACON_HZ]}\n"
    for meta in files:
        lon, lat, _ = json.loads(meta.read_text())["captures"][0]["core:geolocation"]["coordinates"]
        site += f"[sensors.{meta.stem}]\nlat = {lat}\nlon = {lon}\n"
        meta.with_suffix(".sigmf-data").rename(meta.with_suffix(".cu8"))
    (tmp_path / "site.toml").write_text(site)
    assert misses_m(by_beacon(sorted(tmp_path.glob("*.cu8")), beacon, tmp_path / "site.toml"), emitter).max() < 3


def test_a_beacon_in_the_same_capture(tmp_path):
    """It is 600 kHz above the emitter, and as far from both receivers."""
    files = []
    for name, delay, receiver in (("a", 0, Receiver()), ("b", DELAY, Receiver(1.5e-3, 2e-6))):

        def air(t, delay=delay):
            return hiss(3e5, 1)(t) * tone(t, 3e5) + hiss(3e5, 2)(t - delay) * tone(t, -3e5)

        values = receiver.hears(air, 0, CARRIER, 0, 0.05, seed=len(files))
        files.append(record(tmp_path / name, rate=2e6, values=values))
    rows = measure_recordings(
        files, Options(frequency=CARRIER - 3e5), beacon=KnownTransmitter((48, 11.5), CARRIER + 3e5)
    )
    assert rows[1].reading.arrival == pytest.approx(DELAY, abs=1e-8)


def pair(folder, receiver, start, seconds, others=()):
    """Recordings that hold `seconds` of signal, `start` after their stamps."""
    files = []
    for number, (own, delay) in enumerate([(Receiver(), 0), (receiver, DELAY), *others]):
        values = own.hears(hiss(1e6), delay, CARRIER, start, seconds, seed=number)
        meta = record(folder / f"rx{number}", rate=2e6, values=np.concatenate([values[:1] * 0, values]))
        later = {"core:sample_start": 1, "core:global_index": round(start * 2e6)}
        files.append(edit(meta, lambda meta, later=later: meta["captures"].append(later)))
    return files


@pytest.mark.filterwarnings("ignore:.*dropped samples")
@pytest.mark.parametrize(
    ("receiver", "start", "seconds"),
    [
        (Receiver(0, 1e-6), 0.9, 0.05),
        (Receiver(0, 1e-6, False), 0.9, 0.05),
        (Receiver(0, -1e-6), 0.9, 0.002),
        (Receiver(0, 2e-5), 0.2, 0.1),
        (Receiver(0, 2e-6), 30, 0.02),
    ],
)
def test_drift_is_taken_out_or_allowed_for(tmp_path, receiver, start, seconds):
    with pytest.warns(InputWarning, match="ppm off"):
        rows = measure_recordings(pair(tmp_path, receiver, start, seconds), Options())
    error, sigma = abs(rows[1].reading.arrival - DELAY), np.hypot(*(row.reading.arrival_sigma for row in rows))
    assert error < 3 * sigma < 2 * abs(receiver.fast) * start
    assert error < 0.05 * abs(receiver.fast) * start


@pytest.mark.filterwarnings("ignore:.*dropped samples")
def test_disciplined_clocks_lose_nothing_late_in_a_recording(tmp_path):
    reading = measure_recordings(pair(tmp_path, Receiver(), 20, 0.005), Options())[1].reading
    assert abs(reading.arrival - DELAY) < 3e-9 < reading.arrival_sigma < 1.1e-8


def test_stamps_from_a_hosts_clock_are_found_out(tmp_path):
    files = pair(tmp_path, Receiver(1.2e-3, 3e-6), 5e-7, 0.01)
    with pytest.warns(InputWarning, match=r"match 1200\.\d µs apart.*host's clock.*--beacon"):
        assert measure_recordings(files, Options())[1].reading.arrival is None
    with pytest.warns(InputWarning, match="cannot be right for the geometry"):
        reading = measure_recordings(pair(tmp_path, Receiver(1.2e-4), 5e-7, 0.01), Options(max_delay=2e-4))[1].reading
    assert reading.arrival == pytest.approx(1.2e-4 + DELAY, abs=1e-8)


def test_two_of_many_bad_clocks_that_agree_by_chance_give_no_time(tmp_path):
    files = pair(tmp_path, Receiver(5e-7), 5e-7, 0.01, [(Receiver(ahead), 0) for ahead in (1e-3, -7e-4, 4e-4)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [row.reading.arrival for row in measure_recordings(files, Options())] == [None] * 5
    assert "may agree by chance" in str(caught[-1].message)
