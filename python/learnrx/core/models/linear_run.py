"""A linear model with Gaussian noise, as it stands after each preamble of a batch of frames."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..front_end import Alignment, Reference
from ..trellis import MAX_BRANCHES
from .trellis import Fit, TrellisModel

CHANNEL = np.dtype(
    [
        ("taps", "c16", MAX_BRANCHES.bit_length() - 1),  # On the centred points, after the gain.
        ("noise", "f8"),
        ("pilots", "f8"),  # The pilots behind the taps and the noise.
        ("offset_pilots", "f8"),  # The pilots behind the offset.
        ("offset", "c16"),
        ("gain", "c16"),
        ("carrier_offset", "f8"),
        ("delay", "i8"),
        ("repeats", "i8"),  # The preambles in the sum of residuals.
        # The remaining fields follow from those, for one frame.
        ("level", "c16"),  # The offset, or 0 if taking it off would only add noise.
        ("signal", "f8"),
        ("margin", "f8"),
        ("cursor", "i8"),
        ("is_new", "?"),  # Whether this preamble has replaced the model.
        ("is_incomplete", "?"),  # Whether the preambles together show more than linear taps.
    ]
)


class LinearRun(NamedTuple):
    """What a model became, preamble after preamble."""

    start: TrellisModel
    channels: Array  # A `CHANNEL` for each preamble.
    tables: Array  # The Gaussian table for each.
    residuals: Array  # The sum of the preambles' residuals, after the last preamble.
    history: Array  # The `validation.SCORE` records, after the last preamble.

    def part(self, frames: slice) -> "LinearRun":
        return self._replace(channels=self.channels[frames], tables=self.tables[frames])

    def delays(self) -> Array:
        """Each model's `delay`."""
        return self.channels["delay"] + self.channels["cursor"]

    def descriptions(self) -> list[dict[str, Any]]:
        """What `describe` gives for each model."""
        common, ratios = self.start.describe(), self.channels["signal"] / self.channels["noise"]
        return [
            common | {"snr_db": 10 * math.log10(ratio), "delay": delay}
            for ratio, delay in zip(ratios.tolist(), self.delays().tolist(), strict=True)
        ]

    def last(self) -> TrellisModel:
        start, channel = self.start, self.channels[-1]
        names = "level", "gain", "carrier_offset", "signal", "noise", "margin"
        level, gain, carrier_offset, signal, noise, margin = (
            channel[name].item() for name in names
        )
        parts = 1 + np.iscomplexobj(start.filter.taps)
        first, cursor = int(channel["delay"]), int(channel["cursor"])
        return replace(
            start,
            filter=replace(start.filter, noise=noise, first=first, cursor=cursor),
            alignment=Alignment.of(
                np.array([level if parts == 2 else level.real]), gain, carrier_offset
            ),
            pilots=round(channel["pilots"]),
            table=start.table._replace(gaussian=self.tables[-1].copy()),
            levels=Reference(signal, signal, noise, 0.0, 0.0, margin),
            fit=Fit(float(self.tables[-1, 3, 0]) - parts / 2, math.sqrt(parts / 2)),
            history=self.history,
            linear_state=(self.channels[-1:].copy(), self.residuals),
        )
