"""GNU Radio's own receiver for channels with memory, set up to do as well as it can."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, digital, gr

from ...core.arrays import Array
from ...core.frame import FrameFormat

_TRAINING_TAG = "training"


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


def equalise(frame: FrameFormat, samples: Array, setting: Setting) -> Array:
    """The payload of one frame, as `digital.decision_feedback_equalizer` decides it.

    It trains on the preamble and goes on adapting to its own decisions. As it has no tap for an
    offset and its step depends on the level, samples and points get zero mean and unit power.
    """
    points = _standardised(frame.constellation.points)
    slicer = digital.constellation_calcdist(
        points.tolist(), [], 1, 1, digital.constellation.NO_NORMALIZATION
    ).base()
    equaliser = digital.decision_feedback_equalizer(
        setting.forward,
        setting.feedback,
        1,
        digital.adaptive_algorithm_lms(slicer, setting.step).base(),
        True,
        points[frame.preamble].tolist(),
        _TRAINING_TAG,
    )
    start = gr.tag_utils.python_to_tag((setting.delay, pmt.intern(_TRAINING_TAG), pmt.PMT_T))
    padded = np.r_[_standardised(samples), np.zeros(setting.delay)]
    source = blocks.vector_source_c(padded.tolist(), False, 1, [start])
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    flowgraph.connect(source, equaliser, digital.constellation_decoder_cb(slicer), sink)
    flowgraph.run()
    return np.array(sink.data(), np.uint8)[setting.delay + len(frame.preamble) :]


def fewest_errors(frame: FrameFormat, samples: Array, payload: Array) -> tuple[int, Setting]:
    """The best of `SETTINGS`. It is chosen with the true payload, which favours the equaliser."""
    return min(
        (int(np.count_nonzero(equalise(frame, samples, setting) != payload)), setting)
        for setting in SETTINGS
    )


def _standardised(values: Array) -> Array:
    return ((values - values.mean()) / values.std()).astype(complex)
