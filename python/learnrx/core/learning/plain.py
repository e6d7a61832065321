"""Trellis models on the easy path, which `plain_kernel` describes."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, chance_limit
from ..front_end import Alignment, Reference
from ..front_end.acquisition import Acquisition
from ..models.trellis import Fit, TrellisModel
from ..observation import Priors
from .plain_kernel import CHANNEL, DISTORTIONS, LEAST_ROWS, MOMENTS, Pilots, follow_plain

_DETAIL = "linear means, Gaussian noise"
_EARLIER, _LATER = 8, 24  # Lags beyond the memory at which a tap is looked for.
_SHAPES = 4  # Half waves over the preamble, up to which a moving gain is.
_WELL_POSED = 0.1  # The least eigenvalue of the pilots' covariance over the largest.


class PlainRun(NamedTuple):
    """What a model became, preamble after preamble."""

    start: TrellisModel
    channels: Array  # A `CHANNEL` for each...
    tables: Array  # ...and its Gaussians.
    sums: Array  # As they stand after the last.

    def descriptions(self) -> list[dict[str, Any]]:
        """What `describe` gives for each model."""
        common = self.start.describe()
        fields = self.channels[["signal", "noise", "delay", "cursor"]]
        return [
            common | {"snr_db": 10 * math.log10(signal / noise), "delay": delay + cursor}
            for signal, noise, delay, cursor in fields.tolist()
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
            plain=(self.channels[-1:].copy(), self.sums),
        )


def follow_plainly(
    model: TrellisModel,
    samples: Array,
    priors: Priors,
    front: Acquisition,
    policy: tuple[bool, bool],
) -> PlainRun | None:
    """The run through those rows of `samples` that are easy, if the first is.

    Each row is a preamble with equal margins. `policy` is as for `follow_plain`.
    """
    is_plain = (
        model.detail == _DETAIL
        and model.filter.step == 1
        and model.filter.taps.ravel().tolist() == [1]
    )
    if (
        not is_plain
        or model.filter.conjugate_taps is not None
        or model.echoes is not None
        or model.family is not None
        or len(model.alignment.tones.frequencies)
    ):
        return None
    parts, margin = 1 + np.iscomplexobj(samples), (samples.shape[1] - len(priors)) // 2
    if (key := (Pilots, model.memory, model.constellation.points.tobytes())) not in priors.memo:
        priors.memo[key] = _pilots(model, priors, front, parts, margin)
    if (pilots := priors.memo[key]) is None:
        return None
    channels = np.empty(len(samples) + 1, CHANNEL)
    channels[:1], sums = model.plain or _state(model, pilots)
    tables = np.empty((len(samples), *model.table.gaussian.shape), np.float32)
    state = channels, sums.copy()
    count = follow_plain(pilots, np.ascontiguousarray(samples, np.complex64), policy, state, tables)
    return PlainRun(model, channels[1 : count + 1], tables[:count], state[1]) if count else None


def _state(model: TrellisModel, pilots: Pilots) -> tuple[Array, Array]:
    """That of a model from the general path."""
    channel, (offset, gain, carrier_offset, bias, _) = np.zeros(1, CHANNEL), model.alignment
    points = pilots.branch_points
    channel["taps"][0, : model.memory] = (
        model.means @ points.conj() / np.vdot(points[:, 0], points[:, 0])
    )
    channel["offset"] = offset + (model.means.mean() - bias) / gain
    channel["gain"], channel["carrier_offset"] = gain, carrier_offset
    channel["noise"], channel["delay"] = model.reference.noise, model.filter.first
    channel["pilots"] = channel["offset_pilots"] = model.pilots
    scores = MOMENTS + len(pilots.others) + DISTORTIONS + _SHAPES
    return channel, np.zeros(pilots.design.shape[1] + scores, complex)


def _pilots(
    model: TrellisModel, priors: Priors, front: Acquisition, parts: int, margin: int
) -> Pilots | None:
    """None for pilots that are few or regular, and for points whose mean turns with the carrier."""
    points, memory = model.constellation.points, model.memory
    centred, rows = points - points.mean(), len(priors) - memory + 1
    is_balanced = parts == 1 or np.allclose(centred, points)
    if not (is_balanced and priors.is_certain.all()) or min(rows, priors.different) < LEAST_ROWS:
        return None
    sent = np.pad(centred[priors.symbols[:, 0]], (_LATER, _EARLIER)).astype(complex)
    lags = range(-_EARLIER, memory + _LATER)
    lagged = np.array([sent[_LATER + memory - 1 - lag :][:rows] for lag in lags])
    own = lagged[_EARLIER:][:memory]
    design, varying = np.r_[own, np.ones((1, rows))], own - own.mean(axis=1, keepdims=True)
    gram = varying.conj() @ varying.T
    if np.linalg.cond(gram) * _WELL_POSED > 1 or 2 * priors.different < len(priors):
        return None
    solver = np.linalg.pinv(design.T)
    others = np.r_[lagged, own.conj()]
    others -= others @ solver.T @ design
    sizes = np.linalg.norm(others, axis=1, keepdims=True)
    others = (others / (sizes + 1e-9))[sizes[:, 0] > _WELL_POSED * np.linalg.norm(own[0])]
    shapes = np.cos(np.pi * np.outer(np.arange(1, _SHAPES + 1), (np.arange(rows) + 0.5) / rows))
    return Pilots(
        parts=parts,
        first=margin + memory - 1,
        delays=(-front.max_delay, min(front.max_delay, front.reach), front.max_shift),
        design=design.astype(np.complex64),
        solver=np.ascontiguousarray(solver.conj(), np.complex64),
        gram=gram,
        others=np.ascontiguousarray(others, np.complex64),
        shapes=shapes.astype(np.float32),
        branch_points=centred[model.trellis.symbols].astype(complex),
        unit_margin=model.constellation.margin(1.0),
        limits=np.array([chance_limit(parts * n) for n in (1, memory + 1, rows - memory - 1)]),
    )
