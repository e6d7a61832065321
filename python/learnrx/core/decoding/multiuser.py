"""DeepSIC on a payload: front end, cancellation, neighbours, networks and tracking, in blocks.

Blocks are counted from the start of the payload, and only whole ones move the tracker. So a
decision needs no later sample, and does not depend on how the payload is cut into calls.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..arrays import GOLDEN, Array, as_parts
from ..front_end import Alignment, Equalised, Taps, Tracker
from ..front_end.filter import FilterKernel, equalise
from ..front_end.tracking import block_length, lead_in, retry, update
from ..kernels import by_reference, jit_inline, jit_uncounted
from ..kernels.vectors import WIDTH, load, store, zeros
from ..likelihoods.curves import NO_CURVES, Curves
from ..likelihoods.fast_antennas import Antennas, apply_curves, point_of, superpose
from ..likelihoods.ordered_probit import NO_PROBIT, OrderedProbit
from ..models.multiuser import DeepSicModel
from ..search.beliefs import decide, log_odds, read_priors, softmax, write_outputs
from ..search.fast_cancellation import Equations, cancel
from ..search.fast_deepsic import NO_NETWORKS, Networks, classify
from ..search.neighbours import Neighbourhood, draw, weigh
from .base import TrackingDecoder


class Settings(NamedTuple):
    """The options of `DeepSIC` that a decoder heeds."""

    iterations: int
    tracking: bool = False
    online: bool = False


@by_reference
class _Workspace(NamedTuple):
    """A model as the kernel takes it, and its working memory."""

    filter: FilterKernel
    signal: Equalised
    block_start: Array  # One number: the payload symbol at which the current block starts.
    matrices: Array  # `linear` and `Antennas.mixing`, before the drift is added to them.
    iterations: int  # Iterations of the model-based cancellation, or 0 for none.
    linear: Array
    equations: Equations
    antennas: Antennas
    neighbours: Neighbourhood
    networks_alone: bool  # Whether the networks start from the priors.
    networks: Networks
    layers: tuple[Array, Array]
    undrifted: Array  # The samples as the preamble's channel would have given them.
    log_priors: Array
    beliefs: Array


def outputs_from_priors(log_priors: Array, count: int, soft: bool) -> tuple[Array, Array]:
    """Symbols and, if `soft`, probabilities for `count` vectors of which nothing was received."""
    (_, users, order), given = log_priors.shape, log_priors[:count]
    symbols = np.zeros((count, users), np.uint8)
    probabilities = np.full((count * soft, users, order), 1 / order, np.float32)
    symbols[: len(given)] = given.argmax(axis=-1)
    probabilities[: len(given)] = special.softmax(given[: count * soft], axis=-1)
    return symbols, probabilities


class DeepSicDecoder(TrackingDecoder[DeepSicModel]):
    _settings: Settings

    def _begin(self, alignment: Alignment) -> None:
        model, (iterations, tracking, _), online = self._model, self._settings, self._is_online
        points, users = single(as_parts(model.constellation.points[:, None])), model.users
        (parts, size), order = model.matrix.shape, len(points)
        networks, networks_alone = model.networks or NO_NETWORKS, model.name == "network"
        if networks_alone and not online:  # Nothing then needs the model-based decisions.
            iterations = 0
        if not (tracking or online):
            alignment = alignment._replace(carrier_offset=0.0)
        distortion = model.curves or model.probit
        matrices = single([model.matrix, distortion.mixing if distortion else model.matrix])
        signal = Equalised.empty(model.filter.kernel, WIDTH, users)._replace(values=zeros(parts))
        has_phases = bool(iterations) and model.parts == 2 and users > 1
        taps = Taps.of(matrices[0], signal, model.reference, float(np.mean(points**2)))
        taps = taps._replace(online=online, users=users * has_phases)
        if len(branches := self._track(alignment, taps, signal)):
            follow_pilots(model, self._tracker, taps, signal, branches, self._samples())
        curves = Curves(*map(single, model.curves or NO_CURVES))
        probit = OrderedProbit(*map(single, model.probit or NO_PROBIT))
        linear, mixing = matrices.copy()
        antennas = Antennas(points, mixing, curves, probit, model.parts, model.sharpness)
        self._work = _Workspace(
            filter=model.filter.kernel,
            signal=signal,
            block_start=np.array([self._decided]),
            matrices=matrices,
            iterations=iterations,
            linear=linear,
            equations=Equations.of(size, np.float32),
            antennas=antennas,
            neighbours=Neighbourhood.of(users, order, parts, distortion is None),
            networks_alone=networks_alone,
            networks=networks,
            layers=networks.workspace(users, order),
            undrifted=zeros(parts),
            log_priors=zeros(users, order),
            beliefs=zeros(users, order),
        )

    @property
    def _tracked(self) -> int:
        return int(self._work.block_start[0])

    def _decode(self, samples: Array, origin: int, is_last: bool) -> tuple[Array, list[Array]]:
        start = self._tracked  # An unfinished block is decided again.
        count = max(self._received if is_last else self._complete, self._decided) - start
        outputs = outputs_from_priors(self._log_priors[start:], count, self._is_soft)
        inputs = samples, origin, is_last, self._log_priors
        _decode(self._work, self._tracker, self._taps, inputs, outputs)
        symbols, probabilities = (values[self._decided - start :] for values in outputs)
        return symbols, self._to_ports(symbols, probabilities)


def single(values: Any) -> Array:
    return np.array(values, np.float32, order="C")


def follow_pilots(
    model: DeepSicModel, tracker: Tracker, taps: Taps, signal: Equalised, branches: Array, tape: Any
) -> None:
    """`lead_in` for the last pilots. `tape` has the samples, and where the payload starts."""
    known = (single(of(branches)) for of in (model.expected, model.regressors))
    _lead_in(tracker, taps, signal, (tape[0], tape[1] - len(branches), *known))


@jit_uncounted
def _lead_in(tracker: Tracker, taps: Taps, signal: Equalised, pilots: Any) -> None:
    lead_in(tracker, taps, signal, pilots)


@jit_uncounted
def _decode(work: _Workspace, tracker: Tracker, taps: Taps, inputs: Any, outputs: Any) -> None:
    """Fill the `outputs` from the start of the block on, except for vectors that are missing."""
    samples, origin, is_last, log_priors = inputs
    first, signal, is_repeat = work.block_start[0], work.signal, False
    while work.block_start[0] < first + len(outputs[0]):
        start = work.block_start[0]
        count = min(block_length(tracker), first + len(outputs[0]) - start)
        equalise(work.filter, tracker.state, samples, origin + start, count, signal)
        if len(log_priors):
            read_priors(log_priors[start : start + count], work.log_priors)
        _detect(work, tracker.state.drift[0])
        if not is_repeat:  # A trial looks at the whole block, so it must not change its decisions.
            decisions = work.neighbours.choices[0]
            write_outputs(work.beliefs, decisions, signal.trust[:count], start - first, outputs)
        if count < block_length(tracker) and not is_last:
            break
        _expect(work, taps, start, count)
        is_repeat = retry(tracker, signal, count)
        if not is_repeat:
            update(tracker, taps, signal, count)
            work.block_start[0] += count


@jit_inline
def _detect(work: _Workspace, drift: Array) -> None:
    """Leave the posteriors in the beliefs, and the decisions in the neighbours' first choices."""
    samples, antennas, beliefs = work.signal.values, work.antennas, work.beliefs
    decisions = work.neighbours.choices[0]
    for part in range(len(drift)):
        for column in range(drift.shape[1]):
            work.linear[part, column] = work.matrices[0, part, column] + drift[part, column]
            antennas.mixing[part, column] = work.matrices[1, part, column] + drift[part, column]
    if work.iterations:
        channel = work.linear, antennas.points, work.iterations
        cancel(channel, work.equations, samples, work.log_priors, beliefs)
        weigh(antennas, work.neighbours, samples, work.log_priors, beliefs)
    if len(work.networks.skip):
        superpose(drift, antennas.points, decisions, work.undrifted)
        for part in range(len(samples)):
            store(load(samples, part) - load(work.undrifted, part), work.undrifted, part)
        if work.networks_alone:
            softmax(work.log_priors, beliefs)
        classify(work.networks, work.layers, work.undrifted, work.log_priors, beliefs)
        decide(beliefs, decisions)


@jit_inline
def _expect(work: _Workspace, taps: Taps, start: int, count: int) -> None:
    """Fill in the samples expected from the decisions, or from draws of their posterior."""
    antennas, decisions, signal = work.antennas, work.neighbours.choices[0], work.signal
    if taps.online and not len(work.networks.skip):
        for lane in range(WIDTH):
            signal.inliers[lane] = (start + lane) * GOLDEN % 1
        draw(work.neighbours, antennas.sharpness, load(signal.inliers, 0))
    is_curved, parts = len(antennas.curves.mean) > 0, antennas.points.shape[1]
    matrix = antennas.mixing if is_curved else work.linear
    superpose(matrix, antennas.points, decisions, signal.expected)
    if is_curved:
        apply_curves(antennas.curves, antennas.parts, signal.values, signal.expected)
    for user in range(len(decisions)):
        store(log_odds(work.beliefs, user) * (load(signal.trust, 0) == 1), signal.odds, user)
        for lane in range(WIDTH):
            signal.error_weights[user, lane] = lane < count
        point = point_of(antennas.points, load(decisions, user))
        for part in range(parts):
            store(point[part], taps.regressors, user * parts + part)
