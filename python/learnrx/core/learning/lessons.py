"""What a frame that has been decoded can teach its network: its pilots, and its posteriors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, from_parts
from ..likelihoods.base import Examples, Lesson
from ..likelihoods.context import MAX_CONTEXT, windows_of
from ..models.base import Model
from ..models.trellis import TrellisModel
from ..observation import Observation, Priors
from ..search.bcjr import sum_product
from ..search.result import entries_of

MOST_SYMBOLS = 40_000  # That are kept. More would hardly change a network, and take long.

_MOST_VALUES = 1 << 21  # Symbols times branches of one frame.
_APART = 1 << 20  # Positions between the payloads of two frames.


class Experience(NamedTuple):
    """A frame after the front end."""

    values: Array  # (parts, n), with NaN where they are missing.
    priors: Priors  # Those of its preamble...
    known: Array | None  # ...and the probabilities of its payload's first symbols, if any.

    @classmethod
    def of(
        cls, model: Model, lead: Observation, payload: Array | None, known: Array | None
    ) -> "Experience":
        """`payload` is a decoder's `Statistics.equalised`. It began with that `model`."""
        signal, count = model.equalised(lead), len(lead.priors)
        pilots = np.where(signal.trust[:count] == 1, signal.values[:, :count], np.float32("nan"))
        return cls(pilots if payload is None else np.hstack([pilots, payload]), lead.priors, known)


def lesson_of(frames: Sequence[Experience], model: TrellisModel) -> Lesson:
    """Their branches, weighed by BCJR with the `model`: the E-step of `iteration`."""
    trellis, lessons, is_planar = model.trellis, [], model.table.gaussian[1].any()
    for number, (values, pilots, known) in enumerate(frames, 1):
        values = values[:, : max(_MOST_VALUES // trellis.branches, len(pilots))]
        is_valid, count = ~np.isnan(values[0]), values.shape[1]
        rows = model.rows(np.ascontiguousarray(np.nan_to_num(values)), is_valid.astype(np.float32))
        priors = pilots.extended(count - len(pilots), known).probabilities[:, 0]
        weights = sum_product(rows, trellis, priors)
        places, symbols, weights = entries_of(weights, trellis.symbols[None])
        positions = np.r_[pilots.contexts, number * _APART + np.arange(len(pilots), count)]
        windows = windows_of(values[: 1 + is_planar].T, MAX_CONTEXT)[places]
        samples = from_parts(windows[:, : 1 + is_planar], np.array(1j if is_planar else 1))[:, 0]
        examples = Examples(samples, trellis.branch_of(symbols), weights, positions[places])
        lessons.append(
            Lesson(examples, windows).subset(is_valid[places] & (places >= model.memory - 1))
        )
    return Lesson.joined(lessons)
