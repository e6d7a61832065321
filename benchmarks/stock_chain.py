"""GNU Radio's own receiver, given every advantage: a carrier loop, then a slicer or a DFE.

It is told where each frame starts and the carrier offset there. Gain and phase come from the
preamble. The best of all settings counts, judged by the true payload.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr
from gnuradio.learnrx.core.arrays import Array
from gnuradio.learnrx.core.frame import FrameFormat
from scipy.optimize import minimize_scalar

BANDWIDTHS = 0, 0.004, 0.016, 0.0628  # With 0, the DFE alone follows the carrier.
STEP_SIZES = 0.005, 0.02, 0.06  # Of the DFE, which has 7 + 3 taps.
_FORWARD, _FEEDBACK, _DELAY = 7, 3, 3
_COSTAS = {2: (2, 1), 4: (4, np.exp(0.25j * np.pi)), 8: (8, np.exp(0.125j * np.pi))}


def through(samples: Array, block: Any, tags: Any = ()) -> Array:
    top_block, sink = gr.top_block(), blocks.vector_sink_c()
    top_block.connect(blocks.vector_source_c(samples.tolist(), False, 1, tags), block, sink)
    top_block.run()
    return np.array(sink.data())


def fewest_errors(
    frame: FrameFormat, payloads: Array, samples: Array, starts: Array, offsets: Array
) -> Array:
    """The wrong symbols in each payload, with the setting that has the fewest in all."""
    time = np.arange(len(frame.preamble) + payloads.shape[1] + 16)
    best = np.full(len(payloads), payloads.shape[1])
    for cleaned, bandwidth in itertools.product(_cleaned(samples), BANDWIDTHS):
        errors = []  # A row for each payload, and a column for the slicer and for each step size.
        for start, offset, payload in zip(starts, offsets, payloads, strict=True):
            burst = cleaned[start + time] * np.exp(-2j * np.pi * offset * time)
            decided = np.array([*_decisions(frame, _locked(frame, burst, bandwidth))])
            errors.append(np.count_nonzero(decided != payload, axis=1))
            if np.sum(errors, axis=0).min() >= best.sum():
                break
        else:
            best = min(np.transpose(errors), key=np.sum)
        if not best.any():
            break
    return best


def _cleaned(samples: Array) -> Iterator[Array]:
    """The samples as they are, without their mean, and without their strongest line too."""
    yield samples
    yield (samples := samples - samples.mean())
    turns = -2j * np.pi * np.arange(len(samples)) / len(samples)
    peak = np.abs(np.fft.fft(samples, 4 * len(samples))).argmax() / 4
    search = {"bounds": (-0.25, 0.25), "method": "bounded", "options": {"xatol": 1e-7}}
    peak += minimize_scalar(lambda x: -abs(samples @ np.exp(turns * (peak + x))), **search).x
    yield samples - np.mean(samples * np.exp(turns * peak)) * np.exp(-turns * peak)


def _fitted(burst: Array, pilots: Array, span: slice) -> Array:
    return burst * np.vdot(pilots[span], pilots[span]) / np.vdot(pilots[span], burst[span])


def _locked(frame: FrameFormat, burst: Array, bandwidth: float) -> Array:
    """A Costas loop, or for QAM the loop of the Constellation Receiver."""
    points, count = frame.constellation.points, len(frame.preamble)
    pilots, late = points[frame.preamble], slice(count - 64, count)
    level = abs(_fitted(burst, pilots, late)[0] / burst[0])
    burst = burst * level * np.exp(1j * np.angle(np.vdot(burst[:32], pilots[:32])))
    if len(points) in _COSTAS:
        order, rest = _COSTAS[len(points) if frame.constellation.is_complex else 2]
        turned = burst * rest / np.exp(1j * np.angle(points[0]))
        return _fitted(through(turned, digital.costas_loop_cc(bandwidth, order)), pilots, late)
    top_block, sink = gr.top_block(), blocks.vector_sink_c()
    loop = digital.constellation_receiver_cb(_constellation(points), bandwidth, -0.25, 0.25)
    top_block.connect(blocks.vector_source_c(burst.tolist()), loop, blocks.null_sink(1))
    for port, end in enumerate([*(blocks.null_sink(4) for _ in range(3)), sink], 1):
        top_block.connect((loop, port), end)
    top_block.run()
    return _fitted(np.array(sink.data()), pilots, late)


def _decisions(frame: FrameFormat, burst: Array) -> Iterator[Array]:
    """The payload by a slicer, and by the DFE at each step size."""
    constellation, pilots = frame.constellation, frame.constellation.points[frame.preamble]
    payload = slice(len(pilots), frame.length)
    yield constellation.nearest(burst[payload])
    start = gr.tag_utils.python_to_tag((0, pmt.intern("start"), pmt.PMT_T, pmt.PMT_F))
    for step_size in STEP_SIZES:
        lms = digital.adaptive_algorithm_lms(_constellation(constellation.points), step_size)
        sizes = _FORWARD, _FEEDBACK, 1
        dfe = digital.decision_feedback_equalizer(*sizes, lms, True, pilots.tolist(), "start")
        with np.errstate(all="ignore"):  # A large step may diverge.
            decided = constellation.nearest(through(burst[_DELAY:], dfe, [start])[payload])
        yield decided


def _constellation(points: Array) -> Any:
    plain = digital.constellation.NO_NORMALIZATION
    return digital.constellation_calcdist((points + 0j).tolist(), [], 4, 1, plain).base()
