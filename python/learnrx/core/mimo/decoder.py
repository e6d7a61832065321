"""DeepSIC's model, and the decoder that runs it on a payload."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from . import lanes
from .base import MultiuserDetector
from .cancellation import equations
from .levels import NO_LEVELS, Levels
from .likelihood import Channel
from .linear import as_parts
from .model import LinearModel
from .neighbours import neighbourhood
from .networks import NO_NETWORKS, Networks
from .pipeline import Room, Setting, detect
from .response import NO_RESPONSE, Response
from .tracking import new_track


@dataclass(frozen=True, kw_only=True)
class DeepSicModel(LinearModel):
    """A linear model, and what was learned beyond it.

    Attributes:
        power: The mean square of the whitened pilots.
        response: How the antennas depart from the linear model, if they do.
        levels: The same where they distort the noise too. It excludes `response`.
        sharpness: A factor on log-likelihoods, below 1 where they proved too sure.
        networks: They correct the model-based probabilities or, if `name` is "network", stand
            alone.
    """

    power: float
    response: Response | None = None
    levels: Levels | None = None
    sharpness: float = 1.0
    networks: Networks | None = None

    @property
    def is_linear(self) -> bool:
        return not (self.response or self.levels or self.networks)

    def describe(self) -> dict[str, Any]:
        stages = 0 if self.networks is None else len(self.networks.keep)
        detail = "curves" if self.response else "levels" if self.levels else "linear"
        return super().describe() | {"detail": detail, "network_stages": stages}

    def expected(self, sent: Array) -> Array:
        if self.response is None:
            return super().expected(sent)
        return self.response.mean(sent, len(self.matrix) // len(self.whitener))


class DeepSicDecoder:
    """Runs the kernels on a payload. The items of an unfinished block are decided, and kept."""

    def __init__(
        self,
        detector: MultiuserDetector[DeepSicModel],
        model: DeepSicModel,
        ports: int,
        iterations: int,
        tracking: bool,
        online: bool,
    ) -> None:
        self._detector, self._ports = detector, ports
        self._iterations, self._tracking, self._online = iterations, tracking, online
        self._unfinished = detector.missing(0)
        self._adopt(model)
        turn = model.alignment.turn if tracking else 0.0
        self._track = new_track(detector.users, model.matrix.shape, turn, self._setting.level)

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        decided = len(self._unfinished)
        if decided:
            samples = np.concatenate([self._unfinished, samples])
        self._unfinished = samples[len(samples) - len(samples) % lanes.WIDTH :].copy()
        return [port[decided:] for port in self._detector.run(self._detect, samples, self._ports)]

    def swap(self, model: DeepSicModel) -> None:
        """What has been tracked stays, in the terms of the new model."""
        change = model.front_end() @ np.linalg.pinv(self._setting.front_end)
        self._adopt(model)
        for matrix in (self._track.drift, self._track.sound_drift, self._track.velocity):
            matrix[:] = change @ matrix if self._setting.iterations else 0

    def _detect(self, samples: Array, symbols: Array, probabilities: Array) -> None:
        detect(self._setting, self._track, self._room, samples, symbols, probabilities)

    def _adopt(self, model: DeepSicModel) -> None:
        plain = model.name == "network"
        channel = Channel(
            Response(*map(_single, model.response or NO_RESPONSE)),
            Levels(*map(_single, model.levels or NO_LEVELS)),
            len(model.matrix) // len(model.whitener),
            model.sharpness,
        )
        distortion = model.response or model.levels
        self._setting = Setting(
            offset=as_parts(model.alignment.offset),
            front_end=np.ascontiguousarray(model.front_end()),
            matrix=_single(model.matrix),
            mixing=_single(distortion.mixing if distortion else model.matrix),
            channel=channel,
            networks=model.networks or NO_NETWORKS,
            points=_single(as_parts(self._detector.constellation.points[:, None])),
            level=max(model.level, 1e-2),
            power=model.power,
            reach=_reach(model),
            iterations=0 if plain and not self._online else self._iterations,
            plain=plain,
            tracking=self._tracking,
            online=self._online,
        )
        self._room = _room_for(self._setting, self._detector.users, distortion is None)


def _reach(model: DeepSicModel) -> float:
    share, factor = model.response.impulses if model.response else (0, 1)
    return 3 * math.sqrt(model.level / (1 - share + share * factor)) if share else math.inf


def _single(values: Array) -> Array:
    return np.array(values, np.float32, order="C")


def _room_for(setting: Setting, users: int, linear: bool) -> Room:
    (antennas, size), order = setting.matrix.shape, len(setting.points)
    return Room(
        matrices=np.zeros((2, antennas, size), np.float32),
        no_drift=np.zeros((antennas, size)),
        raw=lanes.zeros(antennas),
        samples=lanes.zeros(antennas),
        residual=lanes.zeros(antennas),
        decided=lanes.zeros(size),
        marks=lanes.zeros(3),
        beliefs=lanes.zeros(users, order),
        start=lanes.zeros(users, order),
        layers=lanes.zeros(4, max(order, *setting.networks.first.shape[2:])),
        equations=equations(size),
        neighbours=neighbourhood(users, order, antennas, linear),
    )
