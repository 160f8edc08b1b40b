import numpy as np
import pytest
from foreign_sigmf import CARRIER, SYMBOLS, fm, qpsk, samples, silence, tone
from hypothesis import example, given
from hypothesis import strategies as st

from nlosloc.radio.signals import Grid, Signal, Unmeasurable, spectrum
from nlosloc.radio.timing.arrivals import link_arrivals
from nlosloc.radio.timing.delay import Delay, estimate_delay


def heard(delay=0.0, seed=0, paths=None, **scene):
    values = samples(paths or [(delay, 0, 1)], seed=seed, **scene).T.astype(np.complex64)
    return Signal(values, scene.get("rate", 4e6), scene.get("centre", CARRIER), scene.get("start", 0.0))


def between(first, second, max_delay=30e-6, max_offset=20e3, band=None):
    return estimate_delay(first, second, max_delay, max_offset, band)


@pytest.mark.parametrize("period", [1e-4, 1.03217e-4])
def test_the_spectrum_is_the_tapered_fourier_sum(period):
    source = heard(seconds=1e-4, start=-3.3e-6)
    grid = Grid(0.0, 9e-5, period, CARRIER - 1.234e6, 200)
    t = source.start + np.arange(400) / 4e6
    taper = np.sin(np.pi / 2 * np.clip(np.minimum(t, grid.span - t) / (0.05 * grid.span), 0, 1)) ** 2
    plain = np.exp(-2j * np.pi * np.outer(grid.offsets - 1.234e6, t)) @ (taper * source.samples[0]) / (period * 4e6)
    ours = spectrum(source, grid)[0]
    assert np.allclose(ours * np.exp(1j * np.angle(np.vdot(ours, plain))), plain, atol=1e-5)


@given(
    delay=st.floats(-25e-6, 25e-6),
    offset=st.floats(-19e3, 19e3),
    rate=st.sampled_from([2.4e6, 4e6, 3.84e6, 5e6 * (1 + 3e-7)]),
    tuning=st.floats(-3e5, 3e5),
    start=st.floats(-8e-4, 8e-4),
    seconds=st.floats(2e-3, 3e-3),
)
@example(delay=1.539e-5, offset=0.0, rate=2.4e6, tuning=0.0, start=7.02e-4, seconds=2.263e-3)
def test_any_rate_tuning_start_and_length(delay, offset, rate, tuning, start, seconds):
    other = heard(delay, 1, offset=offset, rate=rate, centre=CARRIER + tuning, start=start, seconds=seconds)
    forward, backward = between(heard(), other), between(other, heard())
    assert forward.sigma < 2e-9
    assert abs(forward.seconds - delay) < 4 * forward.sigma
    assert abs(forward.seconds + backward.seconds) < 2 * forward.sigma
    assert forward.offset == pytest.approx(offset, abs=5)


@pytest.mark.parametrize("snr", [0, 20])
def test_errors_meet_the_bound_and_the_reported_deviation(snr):
    clean = samples(snr=300, seconds=4e-3)[:, 0]
    angular = 2 * np.pi * np.fft.fftfreq(len(clean), 1 / 4e6)
    bound = (
        10 ** (snr / 10) * np.mean(np.abs(angular * np.fft.fft(clean * np.hanning(len(clean)))) ** 2) / 0.375
    ) ** -0.5
    rng, pair = np.random.default_rng(snr), [heard(delay, snr=300, seconds=4e-3).samples for delay in (0, 371e-9)]
    found = []
    for _ in range(60):
        noise = rng.normal(size=(2, 1, len(clean), 2)) @ [1, 1j] * (10 ** (-snr / 10) / 2) ** 0.5
        found.append(between(*(Signal(one.astype(np.complex64), 4e6, CARRIER) for one in pair + noise)))
    error = np.sqrt(np.mean([(one.seconds - 371e-9) ** 2 for one in found]))
    assert 0.7 < error / bound < 1.5
    assert 1 / 1.5 < np.mean([one.sigma for one in found]) / error < 1.5


WAVES = {
    "fm": fm,
    "fills the band": lambda t: qpsk(t, 3.6e6),
    "narrow": lambda t: qpsk(t, 5e4),
    "burst": lambda t: qpsk(t) * np.exp(-(((t - 1e-3) / 1e-4) ** 8)),
    "strong carrier": lambda t: qpsk(t) + 30 * tone(t),
    "two channels": lambda t: qpsk(t, 3e5) * tone(t, 2e5) + qpsk(t + 0.1, 3e5) * tone(t, -2e5),
    "repeats": lambda t: qpsk(t, 1e6, SYMBOLS[:127]),
}


@pytest.mark.parametrize("snr", [10, 200])
@pytest.mark.parametrize("wave", WAVES)
def test_other_waveforms(wave, snr):
    scene = {"wave": WAVES[wave], "snr": snr, "seconds": 8e-3}
    found = between(heard(**scene), heard(1.3377e-6, 1, offset=700, **scene))
    assert abs(found.seconds - 1.3377e-6) < 4 * found.sigma + 2e-10
    assert found.sigma < {"narrow": 2e-7, "burst": 2e-8}.get(wave, 1e-8)


@pytest.mark.parametrize("snr", [10, 30])
def test_a_short_burst_is_timed_as_well_in_a_long_window_as_in_a_short(snr):
    def sigma(seconds):
        scene = {"wave": WAVES["burst"], "snr": snr, "seconds": seconds, "start": 1e-3 - seconds / 2}
        found = between(heard(**scene), heard(1e-6, 1, **scene))
        assert abs(found.seconds - 1e-6) < 4 * found.sigma
        return found.sigma

    assert sigma(4e-2) < 1.5 * sigma(4e-4)


def test_a_click_does_not_replace_a_steady_signal():
    def wave(delay):
        return lambda t: qpsk(t - delay) + 3 * qpsk(t + 0.1 + 5 * delay) * (abs(t - 1e-3) < 5e-5)

    found = between(heard(wave=wave(0), seconds=8e-3), heard(seed=1, wave=wave(1e-6), seconds=8e-3))
    assert found.seconds == pytest.approx(1e-6, abs=2e-8)


def test_a_band_that_a_tone_almost_empties_gets_no_weight():
    misses = []
    for k in range(40):
        scene = {"wave": lambda t, k=k: qpsk(t, 2e5) + 3 * tone(t, 5e5 + 537 * k), "snr": 0}
        found = between(heard(seed=k, **scene), heard(1e-6, k + 50, **scene))
        misses.append(abs(found.seconds - 1e-6) / found.sigma)
    assert max(misses) < 4


def test_both_receivers_own_leakage_is_not_a_signal():
    first, second = heard(snr=0), heard(4e-7, 1, snr=0, offset=3e3)
    first.samples[:] += 20
    second.samples[:] += 20j
    assert between(first, second).seconds == pytest.approx(4e-7, abs=3e-8)


@pytest.mark.parametrize("snr", [-10, 10, 40, 80, 300])
@pytest.mark.parametrize("hertz", [[0], [1e5], [123_456.7], [1e5, 3.01e5], [1e5, 1.02e5, 1.05e5], [-7e5, 2e4, 9e5]])
def test_tones_are_never_timed(hertz, snr):
    def wave(t):
        return sum(tone(t, one) for one in hertz)

    with pytest.raises(Unmeasurable, match="pure tone" if len(hertz) == 1 else None):
        between(heard(wave=wave, snr=snr), heard(1e-6, 1, wave=wave, snr=snr, offset=321))


@pytest.mark.parametrize("burst", [1.0, 2e-5])
def test_unrelated_signals_and_noise_are_never_timed(burst):
    for seed in range(20):
        waves = [lambda t, k=k: qpsk(t + k * 1e-2) * (abs(t - 1e-3) < burst) * 9 for k in (0, seed + 1)]
        for first, second in (waves, (waves[0], silence), (silence, silence)):
            with pytest.raises(Unmeasurable):
                between(heard(seed=seed, wave=first), heard(seed=seed + 99, wave=second))


@pytest.mark.parametrize(
    ("second", "reason"),
    [
        ({"start": 3e-3}, "do not overlap in time"),
        ({"start": 1.99e-3}, "too few samples"),
        ({"centre": 800e6}, "no overlap in frequency"),
        ({"delay": 2e-4}, "200.0 µs apart"),
        ({"delay": 31e-6}, "31.[01] µs apart"),
        ({"delay": 33.5e-6}, "33.5 µs apart"),
        ({"offset": 6e4}, "--max-offset"),
    ],
)
def test_the_reason_is_given(second, reason):
    with pytest.raises(Unmeasurable, match=reason):
        between(heard(), heard(seed=1, **second))


def test_all_zero_samples():
    zeros = Signal(np.zeros((1, 8000), np.complex64), 4e6, CARRIER)
    for pair in ((zeros, zeros), (heard(), zeros), (zeros, heard())):
        with pytest.raises(Unmeasurable):
            between(*pair)


@pytest.mark.parametrize(
    ("wave", "narrower"),
    [
        (lambda t: qpsk(t, 1e6, SYMBOLS[:20]), {"max_delay": 5e-6}),
        (lambda t: np.exp(1j * np.pi * 5e8 * (t - 1e-3) ** 2), {"max_offset": 0}),
    ],
)
def test_a_short_code_or_a_sweep_needs_a_narrower_search(wave, narrower):
    pair = heard(wave=wave), heard(1e-6, 1, wave=wave)
    with pytest.raises(Unmeasurable, match="several delays"):
        between(*pair)
    assert between(*pair, **narrower).seconds == pytest.approx(1e-6, abs=1e-8)


def test_an_unresolved_echo_widens_the_deviation_to_match():
    found = [
        between(heard(), heard(seed=1, paths=[(0, 0, 1), (1.5e-7, 0, 0.5 * np.exp(1j * phase))]))
        for phase in np.arange(12) * np.pi / 6
    ]
    error, reported = np.sqrt(np.mean([(one.seconds**2, one.sigma**2) for one in found], axis=0))
    assert error > 3e-8
    assert 1 / 1.5 < reported / error < 1.5


def test_a_band_chooses_between_two_emitters():
    def both(wanted, other):
        return lambda t: qpsk(t - wanted, 4e5) * tone(t, 1e6) + 5 * qpsk(t + 0.1 - other, 4e5) * tone(t, -1e6)

    pair = heard(wave=both(0, 0)), heard(seed=1, wave=both(1e-6, -3e-6))
    assert between(*pair, band=(795.6e6, 796.4e6)).seconds == pytest.approx(1e-6, abs=2e-8)


def test_arrivals_go_round_a_useless_first_sensor_and_along_a_chain():
    def delay(first, second):
        if {first, second} not in ({1, 2}, {2, 3}):
            raise Unmeasurable("nothing")
        return Delay(10.0 * (second - first), 2.0, 0.0, 0.0, 0.0, 1.0)

    arrivals, reasons = link_arrivals([0, 1, 2, 3], delay)
    assert {k: (one.seconds, one.sigma**2) for k, one in arrivals.items()} == {
        1: pytest.approx((0, 2)),
        2: pytest.approx((10, 2)),
        3: pytest.approx((20, 6)),
    }
    assert reasons == {0: (1, "nothing")}
