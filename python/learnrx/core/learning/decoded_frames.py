"""Decoded frames as further training data for a network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, from_parts
from ..estimation.selection import MAX_VALUES
from ..likelihoods.base import Examples, TrainingSet
from ..likelihoods.context import MAX_CONTEXT, windows_of
from ..models.base import Model
from ..models.trellis import TrellisModel
from ..observation import Observation, Priors
from ..search.bcjr import drawn_path

MAX_SYMBOLS = 40_000  # That are kept. More would hardly change a network, and take long.


class DecodedFrame(NamedTuple):
    """A frame after the front end."""

    values: Array  # (parts, n), with NaN where they are missing.
    priors: Priors  # Those of its preamble.
    known: Array | None  # The probabilities of its payload's first symbols, if any.

    @classmethod
    def of(
        cls, model: Model, lead: Observation, payload: Array | None, known: Array | None
    ) -> "DecodedFrame":
        """`payload` is a decoder's `Statistics.equalised`. It began with that `model`."""
        signal, count = model.equalised(lead), len(lead.priors)
        pilots = np.where(signal.trust[:count] == 1, signal.values[:, :count], np.float32("nan"))
        return cls(pilots if payload is None else np.hstack([pilots, payload]), lead.priors, known)


def training_set_of(frames: Sequence[DecodedFrame], model: TrellisModel, seed: int) -> TrainingSet:
    """Their samples, labelled with a path drawn under the `model`, as in `payload.relabelled`."""
    trellis, sets, is_planar = model.trellis, [], model.table.gaussian[1].any()
    for number, (values, pilots, known) in enumerate(frames, 1):
        values = values[:, : max(4 * MAX_VALUES // trellis.branches, len(pilots))]
        is_valid, count = ~np.isnan(values[0]), values.shape[1]
        rows = model.rows(np.ascontiguousarray(np.nan_to_num(values)), is_valid.astype(np.float32))
        priors = pilots.extended(count - len(pilots), known).probabilities[:, 0]
        branches = drawn_path(rows, trellis, priors, seed + number)
        # Preambles share their positions, and each payload has its own.
        positions = np.r_[pilots.contexts, number * MAX_VALUES + np.arange(len(pilots), count)]
        windows = windows_of(values[: 1 + is_planar].T, MAX_CONTEXT)
        samples = from_parts(windows[:, : 1 + is_planar], np.array(1j if is_planar else 1))[:, 0]
        is_valid[: model.memory - 1] = False
        examples = Examples(samples, branches, np.ones(count), positions)
        sets.append(TrainingSet(examples, windows).subset(is_valid))
    return TrainingSet.joined(sets)
