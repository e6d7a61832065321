import numpy as np
import pytest
from gnuradio.learnrx.core.channels import (
    Impairments,
    IsiChannel,
    MimoChannel,
    exponential_matrix,
    exponential_taps,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

TAPS = exponential_taps(0.5)
MATRIX = exponential_matrix(3, 2)
BITS = np.random.default_rng(0).integers(0, 2, 40_000).astype(float)
EVERYTHING = Impairments(
    uncertainty=0.1, redraw_every=37, fading=0.5, doppler=1e-4, impulse_rate=0.05,
    saturation=0.5, square_law=0.2, quantiser_bits=12,
)  # fmt: skip


def quiet(taps, **impairments):
    """A channel whose samples, divided by 1e6, show its taps."""
    return IsiChannel(taps, snr_db=120, impairments=Impairments(**impairments))


def test_the_papers_profiles():
    np.testing.assert_allclose(exponential_taps(np.log(2), 3), [1, 0.5, 0.25])
    np.testing.assert_allclose(np.log(MATRIX), [[0, -1], [-1, 0], [-2, -1]])


def test_isi_channel_follows_the_papers_formula():
    channel = IsiChannel(TAPS, snr_db=20)
    means = 10 * np.convolve(BITS, TAPS)[: len(BITS)]
    np.testing.assert_allclose(channel.response(BITS), means)
    np.testing.assert_allclose(channel.effective_taps, 10 * TAPS)
    assert np.mean((channel.transmit(BITS) - means) ** 2) == pytest.approx(1, rel=0.03)
    assert channel.noise_variance == 1


def test_mimo_channel_follows_the_papers_formula():
    matrix, points = MATRIX * [1, 1j], BITS.reshape(-1, 2)
    channel = MimoChannel(matrix, snr_db=10)
    noise = channel.transmit(points) - points @ matrix.T
    parts = np.hstack([noise.real, noise.imag])
    np.testing.assert_allclose(parts.T @ parts / len(parts), 0.05 * np.eye(6), atol=0.002)
    assert channel.noise_variance == pytest.approx(0.1)


def test_poisson_mimo_channel_follows_the_papers_formula():
    channel, points = MimoChannel(MATRIX, "poisson", 20), BITS.reshape(-1, 2)
    rates = 10 * points @ MATRIX.T + 1
    np.testing.assert_allclose(channel.response(points), rates)
    assert np.mean((channel.transmit(points) - rates) ** 2 / rates) == pytest.approx(1, rel=0.03)


def test_gaussian_noise_is_white_and_has_its_tails():
    noise = IsiChannel([1]).transmit(np.zeros(1 << 22, np.float32))
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 37), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * len(noise)
    assert stats.chisquare(np.histogram(noise, edges)[0], expected).pvalue > 1e-3
    spectrum = np.abs(np.fft.rfft(noise[: 1 << 18])) ** 2
    assert np.abs(np.fft.irfft(spectrum)[1:]).max() < 6 * 2**9


@pytest.mark.parametrize("rate", [0.03, 1.0, 7.06, 68.3, 255.99, 256.0, 4000.5])
def test_counts_are_poisson(rate):
    counts = IsiChannel([rate - 1], "poisson", 0).transmit(np.ones(500_000, np.float32))
    edges = np.unique(stats.poisson.ppf(stats.norm.cdf(np.linspace(-3.5, 3.5, 29)), rate))
    expected = np.diff(np.r_[0, stats.poisson.cdf(edges, rate), 1]) * len(counts)
    observed = np.histogram(counts, np.r_[-1, edges + 0.5, np.inf])[0]
    assert stats.chisquare(observed, expected).pvalue > 1e-3


@pytest.mark.parametrize(
    ("kind", "weights", "noise"),
    [
        (IsiChannel, TAPS, "poisson"),
        (IsiChannel, TAPS * 1j, "gaussian"),
        (MimoChannel, MATRIX, "gaussian"),
    ],
)
@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 20_000), max_size=8))
def test_samples_do_not_depend_on_how_the_stream_is_cut(kind, weights, noise, cuts):
    points = BITS.reshape(-1, *weights.shape[1:])
    whole, cut, other = (kind(weights, noise, 20, s, impairments=EVERYTHING) for s in (1, 1, 2))
    pieces = np.concatenate([cut.transmit(piece) for piece in np.split(points, sorted(cuts))])
    np.testing.assert_array_equal(pieces, whole.transmit(points))
    assert not np.array_equal(pieces[:99], other.transmit(points[:99]))


@pytest.mark.parametrize(("kind", "variance"), [("additive", 0.1), ("multiplicative", 0.4)])
def test_uncertain_taps_are_redrawn_at_intervals(kind, variance):
    channel = quiet([2], uncertainty=0.1, uncertainty_kind=kind, redraw_every=10)
    taps = channel.transmit(np.ones(40_000)).reshape(-1, 10) / 1e6
    assert np.ptp(taps, axis=1).max() < 1e-4
    assert np.mean((taps - 2) ** 2) == pytest.approx(variance, rel=0.1)
    estimates = [channel.estimate(0.1, kind) / 1e6 for _ in range(2000)]
    assert np.var(estimates) == pytest.approx(variance, rel=0.1)


def test_the_error_of_a_matrix_entry_scales_with_its_magnitude():
    channel = MimoChannel(MATRIX)
    estimates = [channel.estimate(0.1) for _ in range(2000)]
    np.testing.assert_allclose(np.var(estimates, axis=0), 0.1 * MATRIX, rtol=0.15)


@pytest.mark.parametrize("tap", [1, 1j])
def test_fading_keeps_the_mean_power_and_has_clarkes_correlation(tap):
    matrix = np.full((200, 1), tap)
    channel = MimoChannel(matrix, snr_db=120, impairments=Impairments(fading=1, doppler=0.01))
    taps = channel.transmit(np.ones(1000))
    for lag in (0, 20, 38, 60):
        correlation = np.mean(taps[lag:] * taps[: 1000 - lag].conj())
        assert correlation == pytest.approx(special.j0(2 * np.pi * 0.01 * lag), abs=0.05)


def test_a_new_doppler_goes_on_from_the_same_taps():
    channel = quiet([1j], fading=1, doppler=1e-3)
    before = channel.transmit(np.ones(5000))[-1]
    channel.impairments = Impairments(fading=1, doppler=2.3e-3)
    assert abs(channel.transmit([1])[0] - before) < 0.02e6


@pytest.mark.parametrize(("noise", "power"), [("gaussian", 5.95), ("poisson", 506.85)])
def test_impulses_hit_their_share_of_samples(noise, power):
    channel = IsiChannel([1], noise, impairments=Impairments(impulse_rate=0.05))
    assert np.mean(channel.transmit(np.zeros(200_000)) ** 2) == pytest.approx(power, rel=0.05)


@pytest.mark.parametrize(
    ("impairment", "tap", "curve"),
    [
        ({"saturation": 2}, 1, lambda x: np.tanh(2 * x) / 2),
        ({"saturation": 1}, 1j, lambda x: 1j * np.tanh(x)),
        ({"square_law": 1}, 1j, np.square),
        ({"square_law": 0.5}, 1, lambda x: (x + x**2) / 2),
    ],
)
def test_distortion_comes_before_gain_and_noise(impairment, tap, curve):
    channel, points = quiet([tap], **impairment), np.linspace(-2, 2, 9)
    np.testing.assert_allclose(channel.transmit(points) / 1e6, curve(points), atol=1e-4)
    np.testing.assert_allclose(channel.response(points) / 1e6, curve(points), atol=1e-9)


def test_the_quantiser_spans_the_signal():
    channel = quiet([1, 1], quantiser_bits=2)
    np.testing.assert_allclose(channel.quantiser_levels / 1e6, [-1.5, -0.5, 0.5, 1.5])
    np.testing.assert_allclose(channel.transmit([0.2, 1, 9, -99]) / 1e6, [0.5, 1.5, 1.5, -1.5])


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_bad_points_spoil_only_the_samples_that_they_reach(noise):
    samples = IsiChannel(TAPS, noise).transmit([np.nan, 0, 0, 0, 0, np.inf, 0, 0, 0, -5, 0])
    assert np.flatnonzero(np.isfinite(samples)).tolist() == [4, 9, 10]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: IsiChannel([]), "flat sequence"),
        (lambda: IsiChannel([1, np.nan]), "finite"),
        (lambda: IsiChannel([1j], "poisson"), "real"),
        (lambda: IsiChannel([1j], input_type="float"), "input_type"),
        (lambda: IsiChannel([1], "uniform"), "noise"),
        (lambda: IsiChannel([1], snr_db="10"), "snr_db"),
        (lambda: IsiChannel([1], impairments="impulsive"), "Impairments"),
        (lambda: IsiChannel([1]).transmit([1j]), "input_type"),
        (lambda: MimoChannel([1, 2]), "row for each"),
        (lambda: MimoChannel(MATRIX).transmit(np.ones((5, 3))), "hold 2"),
        (lambda: Impairments(impulse_rate=5), "impulse_rate"),
    ],
)
def test_wrong_input_is_named(act, message):
    with pytest.raises(ValueError, match=message):
        act()


def test_far_echo_overflow_and_shaped_noise_follow_their_formulas():
    points = np.random.default_rng(0).choice([-1.0, 1.0], 200_000)
    clean, edges = 10 * np.convolve(points, [1, 0.5])[:-1], np.diff(points, prepend=0) != 0

    def sent(pieces=1, **impairments):
        channel = IsiChannel([1, 0.5], snr_db=20, impairments=Impairments(**impairments))
        return np.concatenate([channel.transmit(one) for one in np.array_split(points, pieces)])

    plain, late = sent(), np.r_[np.zeros(99), points[:-99]]
    np.testing.assert_allclose(sent(7, echo=0.4, echo_delay=99), plain + 4 * late, atol=1e-4)
    np.testing.assert_allclose(sent(overflow=1.2), (plain + 12) % 24 - 12, atol=1e-4)
    np.testing.assert_allclose(
        sent(incoherence=1), (plain - clean) * np.sqrt(1 + 10 * abs(clean)), atol=1e-3
    )
    noise = sent(7, correlation=-0.3, edge_correlation=0.8, edge_noise=1.5) - clean
    fresh = noise[1:] - np.where(edges, 0.8, -0.3)[1:] * noise[:-1]
    np.testing.assert_allclose(fresh, (np.where(edges, 1.5, 1) * (plain - clean))[1:], atol=1e-3)
