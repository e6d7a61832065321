"""GNU Radio's own receiver for channels with memory, set up to do as well as it can."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, digital, gr

from ...core.arrays import Array
from ...core.frame import FrameFormat


class Setting(NamedTuple):
    """Taps and LMS step of the equaliser, and how many samples it sees past a symbol's own."""

    forward: int
    feedback: int
    delay: int
    step: float


SETTINGS = tuple(
    Setting(*taps, step)
    for taps, step in product([(4, 4, 3), (11, 6, 7), (21, 12, 12)], [1e-3, 3e-3, 1e-2, 3e-2])
)


def equalise(frame: FrameFormat, samples: Array, *settings: Setting) -> list[Array]:
    """The payload of one frame, as `digital.decision_feedback_equalizer` decides it with each.

    It trains on the preamble and goes on adapting to its own decisions. As it has no tap for an
    offset and its step depends on the level, samples and points get zero mean and unit power.
    """
    points = _standardised(frame.constellation.points)
    slicer = digital.constellation_calcdist(
        points.tolist(), [], 1, 1, digital.constellation.NO_NORMALIZATION
    ).base()
    pilots, delays = points[frame.preamble].tolist(), {setting.delay for setting in settings}
    starts = [gr.tag_utils.python_to_tag((n, pmt.intern(f"after {n}"), pmt.PMT_T)) for n in delays]
    padded = np.r_[_standardised(samples), np.zeros(max(delays))]
    source = blocks.vector_source_c(padded.tolist(), False, 1, starts)
    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_b() for _ in settings]
    for (forward, feedback, delay, step), sink in zip(settings, sinks, strict=True):
        algorithm = digital.adaptive_algorithm_lms(slicer, step).base()
        equaliser = digital.decision_feedback_equalizer(
            forward, feedback, 1, algorithm, True, pilots, f"after {delay}"
        )
        flowgraph.connect(source, equaliser, digital.constellation_decoder_cb(slicer), sink)
    flowgraph.run()
    return [
        np.frombuffer(bytes(sink.data()), np.uint8)[setting.delay :][len(pilots) : len(samples)]
        for setting, sink in zip(settings, sinks, strict=True)
    ]


def fewest_errors(frame: FrameFormat, samples: Array, payload: Array) -> tuple[int, Setting]:
    """The best of `SETTINGS`. It is chosen with the true payload, which favours the equaliser."""
    counts = (int(np.count_nonzero(one != payload)) for one in equalise(frame, samples, *SETTINGS))
    return min(zip(counts, SETTINGS, strict=True))


def _standardised(values: Array) -> Array:
    return ((values - values.mean()) / values.std()).astype(complex)
