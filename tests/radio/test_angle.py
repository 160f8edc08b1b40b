import numpy as np
import pytest
from foreign_sigmf import CARRIER, CIRCLE, LINE, SQUARE, C, hiss, off_by, qpsk, samples, silence, tone
from hypothesis import given
from hypothesis import strategies as st

from nlosloc.radio import arrays
from nlosloc.radio.angle import estimate_angle
from nlosloc.radio.music import count_paths, music_peaks
from nlosloc.radio.signals import Signal, Unmeasurable
from nlosloc.radio.timing.delay import estimate_delay

GRID = [[x, y, 0] for x in (0, 0.15, 0.3) for y in (0, 0.15, 0.3)]
CORNER = [[0, 0, 0], [0.17, 0, 0], [0, 0.13, 0]]


def angle_of(points, paths=((0, 0, 1),), spoil=lambda values: values, **scene):
    """The array faces north, so an angle from the boresight is minus the bearing."""
    values = spoil(samples(paths, points=points, **scene)).T.astype(np.complex64)
    found = estimate_angle(Signal(values, 4e6, scene.get("centre", CARRIER)), np.array(points)[:, :2])
    return -np.degrees(found.radians), found


@given(st.sampled_from([CIRCLE, SQUARE, GRID, CORNER]), st.floats(0, 360), st.randoms(), st.floats(1e-9, 1e9))
def test_any_planar_array_in_any_order_at_any_gain(points, bearing, random, gain):
    degrees, found = angle_of(random.sample(points, len(points)), [(0, bearing, 1)], lambda values: gain * values)
    assert off_by(degrees, bearing) < 0.15
    assert (found.axis, found.paths, found.warnings) == (None, 1, ())


@pytest.mark.parametrize(("bearing", "front"), [(33.3, 33.3), (146.7, 33.3), (250, 290), (90, 90), (88, 88)])
def test_a_line_gives_the_front_and_its_axis(bearing, front):
    degrees, found = angle_of(LINE, [(0, bearing, 1)])
    assert off_by(degrees, front) < 4 * np.degrees(found.sigma) < 5
    assert found.axis == pytest.approx(np.pi / 2)
    assert not found.warnings


@pytest.mark.parametrize("snr", [0, 20])
@pytest.mark.parametrize("points", [LINE, CIRCLE])
def test_errors_meet_the_bound_and_the_reported_deviation(points, snr):
    clean = samples([(0, 25, 1)], points=points, snr=300)
    turned = samples([(0, 25.001, 1)], points=points, snr=300)
    slope = np.angle(turned[0] / clean[0]) / 0.001
    bound = (2 * 10 ** (snr / 10) * np.sum(np.abs(clean[:, 0]) ** 2) * np.sum((slope - slope.mean()) ** 2)) ** -0.5
    found = [
        angle_of(points, spoil=lambda noise: noise + clean, wave=lambda t: 0j * t, snr=snr, seed=k) for k in range(80)
    ]
    error = np.sqrt(np.mean([(degrees - 25) ** 2 for degrees, _ in found]))
    assert 0.7 < error / bound < 1.5
    assert 1 / 1.5 < np.degrees(np.mean([one.sigma for _, one in found])) / error < 1.5


@pytest.mark.parametrize("later", [0, 3e-8, 2e-6])
@pytest.mark.parametrize("points", [LINE, CIRCLE, SQUARE, GRID])
def test_an_echo_is_counted_and_the_stronger_path_is_reported(points, later):
    for phase in range(6):
        degrees, found = angle_of(points, [(later, 20, 1), (0, -30, 0.5 * np.exp(1j * phase))])
        assert found.paths == 2
        assert off_by(degrees, 20) < 0.5


@pytest.mark.parametrize("points", [LINE, GRID])
def test_smoothing_lets_music_part_coherent_paths(points):
    elements, truth = np.array(points)[:, :2] * CARRIER / C, np.radians([-30.0, 20.0])
    wave = arrays.steering(elements, truth) @ [1, 0.7j]
    covariance = np.outer(wave, wave.conj()) + 0.01 * np.eye(len(wave))
    assert count_paths(np.linalg.eigvalsh(covariance)[::-1], 1e4, 0.01) == 1
    smoothed, subarray = arrays.decorrelate(covariance, elements)
    values, vectors = np.linalg.eigh(smoothed)
    assert count_paths(values[::-1], 1e4, 0.01) == 2
    peaks = music_peaks(vectors[:, :-2], subarray, np.radians(np.arange(-89.0, 90)), 2)
    assert np.sort(peaks) == pytest.approx(truth)


@pytest.mark.parametrize("points", [LINE, CIRCLE])
def test_the_time_belongs_to_the_reported_path(points):
    _, found = angle_of(points, [(3e-7, 20, 1), (1e-7, -30, 0.8j)], seed=1)
    reference = Signal(samples().T.astype(np.complex64), 4e6, CARRIER)
    assert estimate_delay(reference, found.beam, 3e-5, 1e3).seconds == pytest.approx(3e-7, abs=4e-9)


@pytest.mark.parametrize("points", [LINE, CIRCLE])
def test_a_real_arrays_errors_are_within_the_deviation_and_floor(points):
    rng, misses = np.random.default_rng(0), []
    for bearing in np.linspace(-50, 50, 40):
        errors = np.exp(rng.normal(0, 0.1, len(points)) + 1j * rng.normal(0, np.radians(6), len(points)))
        degrees, found = angle_of(points, [(0, bearing, 1)], lambda values, errors=errors: values * errors)
        misses.append(off_by(degrees, bearing) / np.hypot(np.degrees(found.sigma), 3))
    assert max(misses) < 3


@pytest.mark.parametrize("noise_too", [False, True])
@pytest.mark.parametrize("points", [LINE, CIRCLE])
def test_gains_4_db_apart_give_no_second_path_and_cost_nothing_against_plain_music(points, noise_too):
    rng, grid, rows = np.random.default_rng(0), np.radians(np.arange(-70, 70, 0.02)), []
    responses = np.exp(2j * np.pi * CARRIER / C * np.array(points)[:, :2] @ [np.cos(grid), -np.sin(grid)])
    for seed, bearing in enumerate(np.linspace(-60, 60, 60)):
        gains = 10 ** (rng.permutation([0, 4, *rng.uniform(0, 4, len(points) - 2)]) / 20)
        scene = {"points": points, "seconds": 5e-4, "seed": seed}
        noise = samples(wave=silence, snr=10, **scene) * (gains if noise_too else 1)
        errors = gains * np.exp(1j * rng.normal(0, np.radians(3), len(points)))
        values = samples([(0, bearing, 1)], hiss(1e6), snr=300, **scene) * errors + noise
        found = estimate_angle(Signal(values.T.astype(np.complex64), 4e6, CARRIER), np.array(points)[:, :2])
        plain = grid[np.abs(np.linalg.eigh(np.cov(values.T))[1][:, -1].conj() @ responses).argmax()]
        ours = -np.degrees(found.radians)
        rows.append((found.paths > 1, off_by(ours, bearing) ** 2 - off_by(np.degrees(plain), bearing) ** 2))
    second, excess = np.transpose(rows)
    assert second.mean() <= 0.05
    # On one path the two are nearly the same estimator, so either leads by chance.
    assert excess.mean() < min(2 * excess.std() / np.sqrt(len(rows)), 0.05)


@given(st.sampled_from([LINE, CIRCLE]), st.lists(st.floats(-6, 6), min_size=5, max_size=5))
def test_receivers_gains_are_read_from_their_noise_so_that_an_echo_still_parts(points, decibels):
    gains = 10 ** (np.array(decibels[: len(points)]) / 20)
    degrees, found = angle_of(points, [(0, 20, 1), (0, -30, 0.5j)], lambda values: values * gains, wave=hiss(1e6))
    assert (found.paths, off_by(degrees, 20) < 1.5) == (2, True)


@given(st.sampled_from([LINE, SQUARE]), st.lists(st.sampled_from([0, 4]), min_size=4, max_size=4), st.floats(-60, 60))
def test_gains_that_two_paths_would_fit_exactly_are_still_one_path(points, decibels, bearing):
    clean = samples([(0, bearing, 1)], hiss(1e6), points, snr=300) * 10 ** (np.array(decibels) / 20)
    degrees, found = angle_of(points, spoil=lambda noise: noise + clean, wave=silence)
    assert (found.paths, off_by(degrees, bearing) < 0.1) == (1, True)


def test_a_noisier_channel_is_not_taken_for_a_louder_one():
    extra = samples(wave=silence, points=CIRCLE, seed=9) * [0, 3, 0, 1, 0]
    degrees, found = angle_of(CIRCLE, [(0, 40, 1)], lambda values: values + extra, wave=hiss(1e6))
    assert (found.paths, off_by(degrees, 40) < 0.1, np.degrees(found.sigma) < 3) == (1, True, True)


def test_a_spike_at_0_hz_under_the_signal_is_no_path():
    degrees, found = angle_of(LINE, [(0, 40, 1)], lambda values: values + 0.07, wave=hiss(1e6))
    assert (found.paths, off_by(degrees, 40) < 0.05) == (1, True)


@pytest.mark.parametrize("snr", [0, 30, 300])
@pytest.mark.parametrize("hertz", [0, 1e5, 123_456.7])
def test_a_pilot_tone_has_an_angle(hertz, snr):
    degrees, found = angle_of(LINE, [(0, 40, 1)], wave=lambda t: tone(t, hertz), snr=snr)
    assert off_by(degrees, 40) < 0.5
    assert ["centre frequency" in warning for warning in found.warnings] == [True] * (hertz == 0)


def test_the_wavelength_is_the_signals_not_the_tunings():
    assert off_by(angle_of(LINE, [(0, 60, 1)], centre=CARRIER + 1.2e6, snr=50)[0], 60) < 0.02


def test_leakage_and_spurs_do_not_pull_the_angle():
    def spoil(values):
        return values + 5 + 5 * tone(np.arange(len(values)) / 4e6)[:, None]

    assert off_by(angle_of(CIRCLE, [(0, 70, 1)], spoil)[0], 70) < 0.2


@pytest.mark.parametrize("spoil", [lambda x: x, lambda x: x * [1, 2, 0.5, 1], lambda x: x + 0.02, lambda x: 0 * x])
def test_noise_alone_has_no_angle(spoil):
    for seed in range(25):
        with pytest.raises(Unmeasurable):
            angle_of(LINE, spoil=spoil, wave=silence, seed=seed)


def test_a_signal_that_fills_the_band():
    assert off_by(angle_of(CIRCLE, [(0, 200, 1)], wave=lambda t: qpsk(t, 4e6), snr=-5)[0], 200) < 1


def test_a_dead_channel_is_left_out():
    degrees, found = angle_of(CIRCLE, [(0, 200, 1)], lambda values: values * [1, 1, 0, 1, 1])
    assert off_by(degrees, 200) < 0.2
    assert "channel 2 is silent" in found.warnings[0]


def test_wide_spacing_warns_and_the_deviation_covers_the_alias():
    degrees, found = angle_of(np.multiply(LINE, 2).tolist(), [(0, 50, 1)])
    assert "aliases" in found.warnings[0]
    assert "18.9 cm" in found.warnings[0]
    assert off_by(degrees, 50) < 2 * np.degrees(found.sigma)
    assert np.degrees(found.sigma) > 40
    assert "spared" in angle_of(np.multiply(LINE, 1.5).tolist())[1].warnings[0]
    assert not angle_of(np.multiply(LINE, C / CARRIER / 0.3).tolist(), [(0, 50, 1)])[1].warnings


def test_uncalibrated_phases_are_noticed():
    _, found = angle_of(GRID, spoil=lambda values: values * np.exp(1j * np.arange(9) ** 3))
    assert "fits no direction" in found.warnings[0]
