"""Seeded frames through simple channels, written without the module's own emulators."""

from types import SimpleNamespace

import numpy as np
from gnuradio import learnrx

TAPS = np.exp(-0.5 * np.arange(4))
COMPLEX_TAPS = np.array([1, 0.5 + 0.4j, -0.2 + 0.25j])


def noise(rng, count, deviation, is_complex=False):
    if not is_complex:
        return deviation * rng.standard_normal(count)
    return deviation * (rng.standard_normal(count) + 1j * rng.standard_normal(count)) / np.sqrt(2)


def link(
    constellation="bpsk", preamble=256, payload=2000, frames=1, taps=TAPS, deviation=0.15, seed=0,
    start_tag=None, endless=False,
):  # fmt: skip
    """Frames back to back: `frame`, `symbols`, `clean` and `samples`, and where they `start`."""
    rng = np.random.default_rng(seed)
    pilots = learnrx.make_preamble(constellation, preamble)
    frame = learnrx.frame_format(constellation, pilots, None if endless else payload, start_tag)
    points = frame.constellation.points
    payloads = rng.integers(len(points), size=(frames, payload))
    symbols = np.hstack([np.tile(pilots, (frames, 1)), payloads]).ravel().astype(np.uint8)
    clean = np.convolve(points[symbols], taps)[: len(symbols)]
    samples = clean + noise(rng, len(clean), deviation, np.iscomplexobj(clean))
    starts = np.arange(frames) * (preamble + payload)
    return SimpleNamespace(
        frame=frame, symbols=symbols, clean=clean, samples=samples, starts=starts
    )


def wrong(decided, symbols):
    """The positions of the errors."""
    assert len(decided) == len(symbols)
    return np.flatnonzero(decided != symbols)


def errors(detector, samples, symbols, pilots):
    """The payload's errors, after a fit on the first `pilots` symbols."""
    detector.fit(samples, symbols[:pilots])
    return len(wrong(detector.detect(samples[pilots:]), symbols[pilots:]))
