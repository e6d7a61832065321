"""Transmitters that are not synchronised: each has a delay and a carrier offset of its own."""

from typing import Any

import numpy as np

from ..arrays import Array, finite_numbers

MAX_DELAY = 256  # A design limit on a user's delay, in symbols.
# Symbols of a pulse before its peak. If any user has a fractional delay, all are delayed by this.
LATENCY = 4
ROLL_OFF = 0.35  # The excess bandwidth of the raised-cosine pulse, as GNU Radio's default.


class Transmitters:
    """Delays in symbols and carrier offsets in cycles per symbol, which may be set between calls.

    A delay that is no whole number samples a raised-cosine pulse off its peak.
    """

    def __init__(self, users: int, is_complex: bool) -> None:
        self._users, self._is_complex, self._position = users, is_complex, 0
        self._history = np.zeros((MAX_DELAY + 2 * LATENCY + 1, users))
        # The position of the last retuning, the phases there in cycles, and the offsets since.
        self._tuning: tuple[int, Array, Array] = 0, np.zeros(users), np.zeros(users)
        self.delays = self.carrier_offsets = None

    @property
    def delays(self) -> Any:
        return self._delays.copy()

    @delays.setter
    def delays(self, values: Any) -> None:
        self._delays = delays = self._checked("delays", values, 0, MAX_DELAY)
        latency = LATENCY * bool(np.any(delays % 1))
        times = np.arange(int(delays.max()) + 2 * latency + 1) - latency - delays[:, None]
        shaping = np.sinc(ROLL_OFF * times + 0.5) + np.sinc(ROLL_OFF * times - 0.5)
        pulses = np.sinc(times) * shaping * np.pi / 4 * (abs(times) <= LATENCY)
        self.pulses: Array = np.where(delays[:, None] % 1, pulses, times == 0)  # (users, taps).

    @property
    def carrier_offsets(self) -> Any:
        return self._tuning[2].copy()

    @carrier_offsets.setter
    def carrier_offsets(self, values: Any) -> None:
        offsets = self._checked("carrier_offsets", values, -0.5, 0.5)
        if offsets.any() and not self._is_complex:
            raise ValueError('carrier_offsets need input_type="complex"')
        since, phases, before = self._tuning
        self._tuning = self._position, (phases + before * (self._position - since)) % 1, offsets

    def send(self, points: Array) -> Array:
        """The transmitted signals for the next points, of shape (n, users)."""
        (since, phases, offsets), count, kind = self._tuning, len(points), points.dtype
        times, self._position = self._position - since + np.arange(count), self._position + count
        stream = np.concatenate([self._history.astype(kind, copy=False), points])
        self._history = stream[count:]
        if self._delays.any():
            first = len(self._history) + 1 - self.pulses.shape[1]
            pairs = zip(stream[first:].T, self.pulses, strict=True)
            points = np.column_stack([np.convolve(one, pulse, "valid") for one, pulse in pairs])
        if offsets.any() or phases.any():
            points = points * np.exp(2j * np.pi * (phases + offsets * times[:, None]))
        return points.astype(kind, copy=False)

    def _checked(self, name: str, values: Any, low: float, high: float) -> Array:
        numbers = finite_numbers(name, np.zeros(self._users) if values is None else values)
        is_inside = not numbers.imag.any() and np.all(
            (low <= numbers.real) & (numbers.real <= high)
        )
        if numbers.shape != (self._users,) or not is_inside:
            raise ValueError(
                f"{name} must be a number from {low} to {high} for each of {self._users} users, "
                f"not {values!r:.60}"
            )
        return numbers.real
