"""Seeded multiuser frames through the module's channel emulator."""

from types import SimpleNamespace

import numpy as np
from gnuradio import learnrx
from gnuradio.learnrx.core.channels import Impairments, MimoChannel

COMPLEX_MATRIX = np.array(
    [[1, 0.4j, -0.3], [0.3 - 0.3j, -0.9j, 0.5], [0.2j, 0.5, 0.7 + 0.6j], [-0.5, 0.3 + 0.2j, 0.4j]]
)


def link(
    constellation, matrix, snr_db, preamble=256, payload=2000, frames=1, noise="gaussian", seed=0,
    start_tag=None, endless=False, **impairments,
):  # fmt: skip
    """Frames back to back: `frame`, `symbols`, `points`, `samples`, and where they `start`."""
    antennas, users = matrix.shape
    pilots = learnrx.make_preamble(constellation, preamble, users=users)
    frame = learnrx.frame_format(constellation, pilots, None if endless else payload, start_tag)
    shape = (frames, payload, users)
    payloads = np.random.default_rng(seed).integers(frame.constellation.order, size=shape)
    symbols = np.hstack([np.tile(pilots, (frames, 1, 1)), payloads]).reshape(-1, users)
    points = frame.constellation.points[symbols]
    input_type = "complex" if np.iscomplexobj(points @ matrix.T) else "float"
    channel = MimoChannel(
        matrix, noise, snr_db, seed, input_type=input_type, impairments=Impairments(**impairments)
    )
    return SimpleNamespace(
        frame=frame,
        symbols=symbols.astype(np.uint8),
        points=points,
        samples=channel.transmit(points),
        starts=np.arange(frames) * (preamble + payload),
        antennas=antennas,
        input_type=input_type,
        known={"matrix": matrix, "noise": noise, "noise_variance": 10 ** (-snr_db / 10)},
    )


def fitted(kind, sent, **options):
    """A detector of the core that has seen the first preamble."""
    frame = sent.frame
    detector = kind(frame.constellation, frame.users, sent.antennas, sent.input_type, **options)
    return detector.fit(sent.samples, frame.preamble)


def errors(kind, sent, **options):
    """The number of wrong symbols in the payload of a single frame."""
    pilots = len(sent.frame.preamble)
    decided = fitted(kind, sent, **options).detect(sent.samples[pilots:])
    return np.count_nonzero(decided != sent.symbols[pilots:])


def wrong(decided, symbols):
    """The positions of the vectors with an error."""
    assert decided.shape == symbols.shape
    return np.flatnonzero((decided != symbols).any(axis=1))
