"""DeepSIC with memory on a payload: front end, expectation propagation, tracking and networks.

The search works on slots. Slot t holds the symbol of each user that first shows in sample t, which
is its symbol t − delay. Blocks of slots are counted from the start of the payload, and each waits
for all its samples, so that how the payload is cut into calls changes nothing.

The networks must not depend on the users' phases and levels, which each preamble sets anew. So in
place of a sample they get what the cancellation has left of each user's symbol. For each sample
that the slot shows in, they get its power over the usual one, and what the decisions leave of it.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..arrays import TINY, Array, as_parts
from ..buffers import Tape
from ..front_end import Alignment, Equalised, Taps, Tracker
from ..front_end.filter import FilterKernel, equalise
from ..front_end.tracking import block_length, retry, update
from ..kernels import by_reference, jit_inner, jit_uncounted
from ..models.multipath import MultipathModel
from ..search.fast_deepsic import classify_all
from ..search.fast_propagation import Window, move_on, propagate
from ..search.fast_trellis import Schedule
from .base import Statistics, TrackingDecoder
from .multiuser import follow_pilots, single


class Settings(NamedTuple):
    """The options of `DeepSIC` that a decoder heeds."""

    iterations: int
    schedule: Schedule
    tracking: bool = False
    online: bool = False
    gives_inputs: bool = False  # Whether its outputs are the networks' inputs and first beliefs.


@by_reference
class _Workspace(NamedTuple):
    filter: FilterKernel
    signal: Equalised
    window: Window
    schedule: Schedule
    iterations: int
    lags: int
    matrix: Array  # The channel matrix, without its tracked drift.
    scale: float  # The factor that gives the noise a variance of 1.
    power: float  # The mean power of a vector of samples after that scaling.
    carrier_offsets: Array
    rotors: Array  # (samples, users).
    decided: Array  # The parts of the window's likeliest points.
    energies: Array  # (samples, 2): the networks' last inputs.
    block_start: Array  # One number: the payload symbol at which the current block starts.


class MultipathDecoder(TrackingDecoder[MultipathModel]):
    _settings: Settings
    _overruled = 0.0  # The number of decisions per user that the networks have changed.

    def statistics(self) -> Statistics:
        """The expected errors are the cancellation's, or the decisions that networks changed."""
        measured = super().statistics()
        return measured._replace(errors=max(measured.errors, self._overruled))

    def _begin(self, alignment: Alignment) -> None:
        model, settings, online = self._model, self._settings, self._is_online
        points, longest = model.constellation.points, sum(settings.schedule)
        signal = Equalised.empty(model.filter.kernel, longest, model.users)
        power = float(np.mean(abs(points) ** 2)) / model.parts
        taps = Taps.of(single(model.matrix), signal, model.reference, power)
        has_phases = model.parts == 2 and model.users > 1
        taps = taps._replace(online=online, users=model.users * has_phases)
        if len(branches := self._track(alignment, taps, signal)):
            follow_pilots(model, self._tracker, taps, signal, branches, self._samples())
        sizes = model.users, model.lags, len(model.matrix), longest
        window = Window.of(as_parts(points[:, None]), *sizes)
        self._work = _Workspace(
            filter=model.filter.kernel,
            signal=signal,
            window=window,
            schedule=settings.schedule,
            iterations=settings.iterations,
            lags=model.lags,
            matrix=taps.matrix,
            scale=model.misfit**-0.5,
            power=(model.reference.power + model.reference.noise) / model.misfit,
            carrier_offsets=model.carrier_offsets,
            rotors=np.ones((longest, model.users), complex),
            decided=np.zeros(len(window.gaussians)),
            energies=np.zeros((longest + model.lags, 2)),
            block_start=np.array([self._decided]),
        )
        self._began, self._before = self._decided, self._recent[-model.memory :]
        self._slots = Tape(np.empty((0, model.users, len(points)), np.float32))

    @property
    def _tracked(self) -> int:
        return int(self._work.block_start[0])

    def _decode(self, samples: Array, origin: int, is_last: bool) -> tuple[Array, list[Array]]:
        model, start, spread = self._model, self._tracked, int(self._model.delays.max())
        stop = self._received + spread if is_last else self._complete
        count, lags = max(stop - start, 0), model.lags
        log_priors = self._slot_priors(start - lags + 1, stop + sum(self._settings.schedule))
        wants_inputs = model.networks is not None or self._settings.gives_inputs
        beliefs = np.empty((count, *log_priors.shape[1:]), np.float32)
        inputs = np.empty((count * wants_inputs, model.inputs), np.float32)
        given = samples, origin, is_last, log_priors
        _decode(self._work, self._tracker, self._taps, given, (beliefs, inputs))
        done = self._tracked - start
        beliefs, inputs, log_priors = beliefs[:done], inputs[:done], log_priors[lags - 1 :][:done]
        if self._settings.gives_inputs:
            return beliefs.argmax(axis=-1), [inputs, beliefs]
        if model.networks is not None and done:
            before = beliefs.argmax(axis=-1)
            beliefs = softmax(log_priors, axis=-1) if model.name == "network" else beliefs
            workspace = model.networks.workspace(*beliefs.shape[1:])
            classify_all(model.networks, workspace, inputs, log_priors, beliefs)
            self._overruled += np.count_nonzero(beliefs.argmax(axis=-1) != before) / model.users
        self._slots.append(beliefs, first := self._decided - self._began)
        slots = self._slots.view(first, self._slots.end)
        places = np.arange(max(len(slots) - spread, 0))[:, None] + model.delays
        probabilities = slots[places, np.arange(model.users)]
        symbols = probabilities.argmax(axis=-1).astype(np.uint8)
        return symbols, self._to_ports(symbols, probabilities)

    def _slot_priors(self, first: int, stop: int) -> Array:
        """Shape (slots, users, order). The symbols before this model's first are taken as known."""
        model, order = self._model, self._model.constellation.order
        log_priors = np.zeros((max(stop - first, model.lags), model.users, order), np.float32)
        known = np.log(np.eye(order, dtype=np.float32)[self._before] + TINY)
        for start, given in ((0, self._log_priors), (self._began - len(known), known)):
            for user, delay in enumerate(model.delays):
                place = start + delay - first
                target = log_priors[max(place, 0) :, user]
                source = given[max(-place, 0) :, user][: len(target)]
                target[: len(source)] = source
        return log_priors


@jit_uncounted
def _decode(work: Any, tracker: Tracker, taps: Taps, inputs: Any, outputs: Any) -> None:
    """Fill the `outputs` from the start of the block on, as far as whole blocks reach."""
    (samples, origin, is_last, log_priors), (longest, depth) = inputs, work.schedule
    first, signal, window = work.block_start[0], work.signal, work.window
    stop, (users, order) = first + len(outputs[0]), log_priors.shape[1:]
    while work.block_start[0] + (1 if is_last else longest + depth) <= stop:
        start = work.block_start[0]
        count = min(block_length(tracker), longest, stop - start)
        equalise(work.filter, tracker.state, samples, origin + start, count + depth, signal)
        _fill_design(work, tracker.state.drift[0], start, count + depth)
        for place in range((count + depth + work.lags - 1) * users * order):
            window.log_priors.flat[place] = log_priors.flat[(start - first) * users * order + place]
        propagate(window, count, count + depth, work.iterations)
        _expect(work, taps, count, count + depth)
        if not retry(tracker, signal, count):
            _write(work, count, outputs[0][start - first :], outputs[1][start - first :])
            move_on(window, count)
            update(tracker, taps, signal, count)
            work.block_start[0] += count


@jit_inner
def _fill_design(work: Any, drift: Array, start: int, count: int) -> None:
    """Turn each user's columns by its phase, and leave out the samples that are missing."""
    window, signal, users, lags = work.window, work.signal, len(work.carrier_offsets), work.lags
    parts, point_parts = drift.shape[1] // (users * lags), window.points.shape[1]
    for user in range(users):
        rotor = cmath.exp(1j * work.carrier_offsets[user] * start)
        onward = cmath.exp(1j * work.carrier_offsets[user])
        for t in range(count):
            work.rotors[t, user], rotor = rotor, rotor * onward
    for t in range(count):
        weight = work.scale * (signal.trust[t] == 1)
        for row in range(len(drift)):
            window.values[t, row], design = signal.values[row, t] * weight, window.design[t, row]
            for user in range(users):
                rotor = work.rotors[t, user] * weight
                for lag in range(lags):
                    column = (user * lags + lag) * parts
                    along, last = work.matrix[row, column] + drift[row, column], column + parts - 1
                    across = work.matrix[row, last] + drift[row, last]
                    place = (lags - 1 - lag) * window.stride + user * point_parts
                    design[place + point_parts - 1] = across * rotor.real - along * rotor.imag
                    design[place] = along * rotor.real + across * rotor.imag


@jit_inner
def _expect(work: Any, taps: Taps, count: int, samples: int) -> None:
    """Fill in the samples expected from the block's decisions, and the decisions' log-odds."""
    window, signal, users, lags = work.window, work.signal, len(work.carrier_offsets), work.lags
    (order, point_parts), parts = window.points.shape, len(taps.regressors) // (users * lags)
    for symbol in range((samples + lags - 1) * users):
        beliefs, best, second = window.beliefs[symbol], 0, TINY
        for point in range(1, order):
            second = max(second, min(beliefs[point], beliefs[best]))
            best = point if beliefs[point] > beliefs[best] else best
        for part in range(point_parts):
            work.decided[symbol * point_parts + part] = window.points[best, part]
        slot = symbol // users - lags + 1
        if slot >= 0:
            signal.odds[symbol % users, slot] = math.log(beliefs[best] / second)
    for t in range(samples):
        power = unexplained = 0.0
        for row in range(len(signal.values)):
            expected = 0.0
            for place in range(window.band):
                expected += window.design[t, row, place] * work.decided[t * window.stride + place]
            signal.expected[row, t] = expected / work.scale
            power += window.values[t, row] ** 2
            unexplained += (window.values[t, row] - expected) ** 2
        work.energies[t, 0], work.energies[t, 1] = power / work.power, unexplained
        for user in range(users):
            for lag in range(lags):
                place = (t + lags - 1 - lag) * window.stride + user * point_parts
                imaginary = work.decided[place + point_parts - 1] * (point_parts - 1)
                point = complex(work.decided[place], imaginary) * work.rotors[t, user]
                taps.regressors[(user * lags + lag + 1) * parts - 1, t] = point.imag
                taps.regressors[(user * lags + lag) * parts, t] = point.real
    for t in range(len(signal.trust)):
        signal.trust[t] *= t < count
        for user in range(users):
            signal.error_weights[user, t] = t < count


@jit_inner
def _write(work: Any, count: int, beliefs: Array, inputs: Array) -> None:
    window, lags, (users, order) = work.window, work.lags, beliefs.shape[1:]
    for place in range(count * users * order):
        beliefs.flat[place] = window.beliefs.flat[(lags - 1) * users * order + place]
    for t in range(count if len(inputs) else 0):
        for place in range(window.stride):
            precision, shift = window.extrinsic[(t + lags - 1) * window.stride + place]
            inputs[t, place] = shift / (precision + 1 / window.spread)
        for place in range(2 * lags):
            inputs[t, window.stride + place] = math.log1p(work.energies.flat[2 * t + place])
