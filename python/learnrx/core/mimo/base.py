"""What the multiuser detectors share: the linear fit, following it, and storing it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..channels.mimo import MAX_ANTENNAS
from ..checks import whole_number
from ..errors import ModelFileError
from ..frame import MAX_USERS
from ..link.detector import Detector, Followed, Pilots
from .alignment import Alignment, realign, remove_carrier, same_channel
from .delay import find_delay, shifted
from .linear import LinearChannel, as_parts, fit_linear, from_parts, real_matrix, whitener_for
from .model import LinearModel, snr_db
from .preambles import check_received, check_sent, outside_bursts, usable, without_bursts

MAX_ITERATIONS = 50
_MEMORY = 16_384  # Refining weighs a new preamble against at most this many earlier pilots.

M = TypeVar("M", bound=LinearModel)

# Takes real parts of samples, and fills symbols and, unless that array is empty, probabilities.
Kernel = Callable[[Array, Array, Array], None]


class MultiuserDetector(Detector[M]):
    """Takes a vector of `antennas` samples, and gives a symbol for each of `users` at once.

    Attributes:
        tracking: Whether the carrier may turn within a frame.
    """

    tracking = False

    def __init__(
        self,
        constellation: Any,
        users: int,
        antennas: int,
        input_type: str | None,
        seed: int,
        llr_scale: float,
    ) -> None:
        super().__init__(constellation, input_type, seed, llr_scale)
        self.users = whole_number("users", users, 1, MAX_USERS)
        self.antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        self.item_shape, self.symbol_shape = (self.antennas,), (self.users,)
        self._precise_type = np.result_type(self.sample_type, float)
        self._coordinates = as_parts(self.constellation.points[:, None]).copy()

    def check_preamble(self, symbols: Array) -> None:
        if symbols.shape[1:] != (self.users,) and (symbols.ndim, self.users) != (1, 1):
            raise ValueError(
                f"preamble must have a column for each of {self.users} users, not shape "
                f"{symbols.shape}"
            )
        check_sent(self._points(symbols))

    def follow(self, model: M, pilots: Pilots, refine: bool) -> Followed:
        followed = self._follow_at(model.alignment.delay, model, pilots, refine)
        if not followed.holds:
            points, usual = self._points(pilots.symbols), model.alignment.delay
            if (delay := find_delay(points, pilots, self.look_ahead, usual)) != usual:
                followed = self._follow_at(delay, model, pilots, refine)
        if followed.model is model:
            self._fit([pilots])  # It says why, if this is no preamble at all.
        return followed

    def _follow_at(self, delay: int, model: M, pilots: Pilots, refine: bool) -> Followed:
        points, previous = self._points(pilots.symbols), model.alignment._replace(delay=delay)
        sound, samples = usable(points, shifted(pilots, delay))
        expected = model.expected(as_parts(points))
        coloured = from_parts(expected, samples) @ np.linalg.pinv(model.whitener).T
        found = realign(previous, coloured, samples, sound, model.whitener, self.tracking)
        if found is not None:
            calm = outside_bursts(found.apply(samples) - coloured, sound)
            if not np.array_equal(calm, sound):
                sound = calm
                found = realign(previous, coloured, samples, sound, model.whitener, self.tracking)
        if found is None:
            return Followed(model, False, pilots)
        aligned = found.apply(samples)
        sent, residual = as_parts(points[sound]), (model.whiten(aligned) - expected)[sound]
        holds = same_channel(sent, residual, model.pilots, model.level)
        model = replace(model, alignment=found)
        if refine and holds and model.is_linear:
            error = np.linalg.lstsq(sent, residual, rcond=1e-3)[0].T
            share = len(sent) / (min(model.pilots, _MEMORY) + len(sent))
            matrix, count = model.matrix + share * error, model.pilots + len(sent)
            model = replace(model, matrix=matrix, pilots=count)
        pooled = np.where(sound[:, None], aligned + model.origin, np.nan)
        fit = snr_db(expected, max(float(np.mean(residual**2)), 1e-6), model.whitener)
        return Followed(model, holds, Pilots(pooled, pilots.symbols, 0), fit)

    def pack(self, model: M) -> tuple[dict[str, Array], dict[str, Any]]:
        offset, gain, turn, delay = model.alignment
        arrays = {"offset": offset, "gain": np.array([complex(gain)]), "turn": np.array([turn])}
        arrays |= {"origin": model.origin, "whitener": model.whitener, "matrix": model.matrix}
        settings = {key: getattr(model, key) for key in ("name", "snr_db", "pilots", "level")}
        return arrays, settings | {"delay": delay}

    def run(self, kernel: Kernel, samples: Array, ports: int) -> list[Array]:
        """The first `ports` outputs for `samples`."""
        symbols = np.zeros((len(samples), self.users), np.uint8)
        shape = (len(samples) if ports > 1 else 0, self.users, self.constellation.order)
        probabilities = np.full(shape, 1 / self.constellation.order, np.float32)
        kernel(as_parts(np.require(samples, self.sample_type, ["C", "W"])), symbols, probabilities)
        return [symbols, *self.outputs(probabilities, ports)[1:]] if ports > 1 else [symbols]

    def _unpack_linear(self, arrays: dict[str, Array], settings: dict[str, Any]) -> LinearModel:
        vector, kind = (self.antennas,), self._precise_type
        offset = stored(arrays, "offset", vector, kind)
        gain, turn = stored(arrays, "gain", (1,), complex), stored(arrays, "turn", (1,), float)
        shape = as_parts(offset).size, self.users * self._coordinates.shape[1]
        if not -self.margin <= (delay := int(settings["delay"])) <= self.look_ahead:
            raise ModelFileError(f"its delay of {delay} symbols needs that much look_ahead")
        return LinearModel(
            name=str(settings["name"]),
            snr_db=float(settings["snr_db"]),
            alignment=Alignment(offset, gain.item(), turn.item(), delay),
            origin=stored(arrays, "origin", vector, kind),
            whitener=stored(arrays, "whitener", 2 * vector, kind),
            matrix=stored(arrays, "matrix", shape, float),
            pilots=max(int(settings["pilots"]), 1),
            level=float(settings["level"]),
        )

    def _points(self, symbols: Array) -> Array:
        return self.constellation.points[symbols.reshape(-1, self.users)]

    def _fit(self, pilots: Sequence[Pilots]) -> "LinearFit":
        """Least squares on these preambles. All but the first have been through `follow`."""
        sent: list[Array] = []
        received, turn, delays = [], 0.0, []
        for preamble in pilots:
            points = self._points(preamble.symbols)
            delays.append(find_delay(points, preamble, self.look_ahead, 0))
            sound, values = usable(points, shifted(preamble, delays[-1]))
            if self.tracking and not sent:
                turn, values = remove_carrier(points, values, sound)
            sound = without_bursts(points, values, sound)
            sent.append(preamble.symbols.reshape(-1, self.users)[sound])
            received.append(values[sound])
        symbols, samples = np.concatenate(sent), np.concatenate(received)
        points = self._points(symbols)
        channel = fit_linear(points, samples)
        warning = check_received(points, channel)
        alignment = Alignment(channel.offset, 1.0, turn, delays[0])
        return LinearFit(
            symbols, as_parts(points), samples - channel.offset, channel, alignment, warning
        )


class LinearFit(NamedTuple):
    """A least-squares channel with the sound pilots behind it.

    Attributes:
        symbols: (n, users).
        sent: The real parts of their points.
        aligned: Their samples, less the offset.
    """

    symbols: Array
    sent: Array
    aligned: Array
    channel: LinearChannel
    alignment: Alignment
    warning: str

    def model(self, name: str, correlated_noise: bool = True) -> LinearModel:
        channel = self.channel
        whitener = whitener_for(channel.covariance if correlated_noise else channel.variances)
        matrix = real_matrix(whitener) @ channel.matrix
        return LinearModel(
            name=name,
            snr_db=snr_db(self.sent @ matrix.T, 1.0, whitener),
            alignment=self.alignment,
            origin=channel.offset,
            whitener=whitener,
            matrix=matrix,
            pilots=len(self.sent),
            warning=self.warning,
        )


def stored(arrays: dict[str, Array], name: str, shape: tuple[int, ...], dtype: Any) -> Array:
    """An array of a model file. Kernels check no bounds, so it must have just this shape."""
    array = arrays[name]
    if array.shape != shape or not np.can_cast(array.dtype, dtype, "same_kind"):
        raise ModelFileError(f"its {name} is {array.dtype} {array.shape}, where {shape} is needed")
    if not np.isfinite(array).all():
        raise ModelFileError(f"its {name} is not finite")
    return np.array(array, dtype, order="C")
