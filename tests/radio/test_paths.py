"""Several paths to one sensor, and several bursts in one recording."""

import io
import math

import numpy as np
import pytest
from foreign_sigmf import CIRCLE, LINE, hiss, off_by, record, samples, tone

import nlosloc
from nlosloc.formats.recordings.table import measure_recordings, write_rows
from nlosloc.radio.angle import estimate_angle
from nlosloc.radio.options import Options
from nlosloc.radio.signals import Signal

WIDE = {"wave": hiss(3e6), "seconds": 5e-3}


def paths_of(rows, sensor):
    own = [row.reading for row in rows if row.sensor == sensor]
    return [(one.angle and 90 - math.degrees(one.angle), one.arrival, one.power_db) for one in own]


def read_back(rows, tmp_path, event=None):
    write_rows(rows, event, text := io.StringIO())
    (tmp_path / "m.csv").write_text(text.getvalue())
    return nlosloc.read(tmp_path / "m.csv")


def test_an_array_gives_each_path_its_angle_time_and_power(tmp_path):
    files = [record(tmp_path / "a"), record(tmp_path / "b", points=CIRCLE, paths=[(3e-7, 20, 1), (1e-7, -50, 0.5j)])]
    rows = measure_recordings(files, Options())
    for found, (bearing, arrival, power) in zip(paths_of(rows, "b"), [(20, 3e-7, 0), (-50, 1e-7, -6)], strict=True):
        assert off_by(found[0], bearing) < 0.5
        assert found[1] == pytest.approx(arrival, abs=5e-9)
        assert found[2] == pytest.approx(power, abs=0.3)
    assert [row.power for row in read_back(rows, tmp_path)[0].measurements] == pytest.approx([0, 0, -6], abs=0.3)
    assert len(measure_recordings(files, Options(paths=1))) == 2


@pytest.mark.parametrize(
    ("of_a", "of_b"), [(None, 2e-6), (2e-6, None), (None, -1.5e-6), (1.2e-6, 3.1e-6), (None, None)]
)
def test_an_echo_that_the_bandwidth_resolves_goes_to_the_sensor_that_heard_it(tmp_path, of_a, of_b):
    def heard(first, later):
        return [(first, 0, 1), *([(first + later, 0, 0.4 * np.exp(2j))] if later else [])]

    truth = {"a": heard(0, of_a), "b": heard(4e-7, of_b)}
    rows = measure_recordings([record(tmp_path / name, paths=own, **WIDE) for name, own in truth.items()], Options())
    for name, own in truth.items():
        assert [arrival for _, arrival, _ in paths_of(rows, name)] == pytest.approx([one[0] for one in own], abs=4e-8)


def test_what_the_transmitter_repeats_is_no_echo(tmp_path):
    def wave(t):
        return hiss(3e6)(t) + 0.4 * hiss(3e6)(t - 3e-6)

    files = [record(tmp_path / name, paths=[(delay, 0, 1)], wave=wave) for name, delay in (("a", 0), ("b", 4e-7))]
    assert len(measure_recordings(files, Options())) == 2


@pytest.mark.parametrize("points", [LINE, CIRCLE])
def test_a_close_echo_widens_the_deviation_to_the_size_of_its_error(points):
    rng, found = np.random.default_rng(0), []
    for seed in range(60):
        echo = rng.uniform(3e-8, 3e-7), 20 + rng.uniform(2, 10), 0.5 * np.exp(1j * rng.uniform(0, math.tau))
        values = samples([(0, 20, 1), echo], hiss(1e6), points, seed=seed).T.astype(np.complex64)
        angle = estimate_angle(Signal(values, 4e6, 795e6), np.array(points)[:, :2])
        found.append((off_by(-math.degrees(angle.radians), 20), math.degrees(angle.sigma)))
    error, reported = np.sqrt(np.mean(np.square(found), axis=0))
    assert 0.8 < reported / error < 1.5


@pytest.mark.parametrize("jammed", [False, True])
def test_each_burst_is_an_event(tmp_path, jammed):
    """With a louder, steady signal beside them, the bursts show only in their own channel."""
    bursts, files = [(0.01, 3e-7, 1.0), (0.03, -5e-7, 0.4), (0.07, 9e-7, 2.0)], []
    for name, share in (("a", 0), ("b", 1)):

        def air(t, share=share):
            wanted = sum(gain * hiss(5e5)(t - share * delay) * (abs(t - at) < 2e-3) for at, delay, gain in bursts)
            return wanted + 5 * jammed * hiss(5e5, 1)(t) * tone(t, 1.2e6)

        scene = np.arange(400_000) / 4e6
        noise = np.random.default_rng(share).normal(size=(len(scene), 2)) @ [0.1, 0.1j]
        files.append(record(tmp_path / name, lon_lat=(11.5 + share / 100, 48.1), values=(air(scene) + noise)[:, None]))
    rows = measure_recordings(files, Options(frequency=795e6, bandwidth=6e5) if jammed else Options())
    assert [row.reading.arrival for row in rows[1::2]] == pytest.approx([delay for _, delay, _ in bursts], abs=2e-8)
    events = read_back(rows, tmp_path, "tag")
    assert [event.name for event in events] == ["tag-1", "tag-2", "tag-3"]
    assert [event.time % 60 - 30 for event in events] == pytest.approx([at for at, _, _ in bursts], abs=1e-3)


def keyed(tmp_path, level, delay):
    """Two receivers, for 0.2 s at 1 MS/s. The transmitter's level and its delay are functions of time."""
    files = []
    for name, share in (("a", 0), ("b", 1)):
        scene = {"rate": 1e6, "seconds": 0.2, "snr": 30, "lon_lat": (11.5 + share / 100, 48.1)}
        files.append(record(tmp_path / name, wave=lambda t, k=share: level(t) * hiss(3e5)(t - k * delay(t)), **scene))
    return [(row.burst, row.reading.arrival) for row in measure_recordings(files, Options(disciplined=True))[1::2]]


@pytest.mark.parametrize(
    "level",
    [
        pytest.param(lambda t: t % 0.05 > 0.008, id="brief gaps"),
        pytest.param(lambda t: np.where(t % 0.07 < 0.03, 1, 0.15), id="turned down"),
        pytest.param(lambda t: 1 + 0.8 * tone(t, 15), id="fading"),
    ],
)
def test_a_transmitter_that_never_stops_is_one_event(tmp_path, level):
    assert keyed(tmp_path, level, lambda t: 4e-7) == [(None, pytest.approx(4e-7, abs=1e-8))]


def test_transmitters_that_take_turns_and_one_that_does_stop_are_several_events(tmp_path):
    found = keyed(tmp_path, lambda t: t % 0.05 > 0.008, lambda t: np.where(t < 0.15, 4e-7, -3e-7))
    assert [arrival for _, arrival in found] == pytest.approx([4e-7] * 3 + [-3e-7], abs=1e-8)
    assert [burst for burst, _ in keyed(tmp_path, lambda t: t % 0.07 < 0.03, lambda t: 4e-7)] == [1, 2, 3]
