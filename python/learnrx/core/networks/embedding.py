"""Training `likelihoods.embedding.Embedding`: on one channel, on a family, or from that family.

Networks with places of several dimensions train side by side, and held-out examples choose. For a
family, each channel gets a code beside the shared weights, and a new channel needs little more
than its own: context adaptation (Zintgraf and others, 2019), with the codes trained jointly.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..arrays import TINY, Array, as_parts
from ..estimation.selection import MAX_EXAMPLES, held_out
from ..likelihoods.base import TURNS, Examples, branch_means
from ..likelihoods.embedding import Embedding
from ..torch_tools import (
    BATCH,
    RATE,
    STEEPNESS,
    STEPS,
    Cancel,
    minimise,
    one_cycle,
    one_thread,
    parameter,
    tensor,
)

CODES = 3  # The numbers that describe one channel within a family. Chosen by trial.

# These three are for real samples and for complex ones, which need more and gentler units. They
# were chosen by trial.
_UNITS = 64, 192
_STEEPNESS = STEEPNESS, STEEPNESS / 2
_DIMENSIONS = 2 ** np.arange(4), 2 ** np.arange(1, 4)
# Directions of the units with less variance than this are not whitened. Chosen by trial.
_SMOOTHNESS = 0.1
# The initial precision around a centre, for places of unit variance. Chosen by trial.
_SHARPNESS = 8.0
# Training steps for one channel, and for a family of many. Chosen by trial.
_STEPS, _FAMILY_STEPS = 400, 1500
_BATCH_VALUES = 1 << 15  # A batch's examples times the branches. It bounds the cost of a step.
# Precisions of Gaussian priors on places, on the centres' linear function of their symbols, on the
# rest of the centres, and on biases. They are around zero, or around a family's weights. All were
# chosen by trial.
_FRESH, _IN_FAMILY = (0.5, 0.0, 1.0, 1.0), (3e3, 3e4, 3e3, 100.0)
_WITHOUT_CODES = 3e3, 100.0, 3e3, 100.0  # The best of those that were tried.
# The precision of the prior on a change of the alignment. Chosen by trial.
_ALIGNMENT_PRECISION = 50.0


@one_thread()
def train(
    examples: Examples,
    is_held_out: Array,
    regressors: Array,
    seed: int,
    cancel: Cancel,
    start: Embedding | None = None,
) -> tuple[Embedding, Embedding]:
    """The best network without the held-out entries, and what it then becomes with all.

    `regressors` (columns, branches) describe the branches' symbols. A `start` is one of the rivals.
    """
    rng, kept = np.random.default_rng(seed), examples.subset(~is_held_out)
    basis = start or _basis(examples.samples, rng)
    rivals = [_canonical(basis, kept, regressors, size) for size in _dimensions(examples)]
    trainer = _Trainer(
        [*rivals, *([_without_codes(start)] if start else [])], [kept], regressors, rng
    )
    trainer.run(_STEPS, RATE, cancel)
    best = trainer.export(trainer.best([examples.subset(is_held_out)]))
    trainer = _Trainer([best], [examples], regressors, rng)
    trainer.run(STEPS // 2, RATE / 4, cancel)
    return best, trainer.export(0)


@one_thread()
def train_family(
    channels: Sequence[Examples], regressors: Array, seed: int, codes: int = CODES
) -> Embedding:
    """A start for channels like these, which must have about the same phase.

    With no `codes`, that is ordinary pre-training.
    """
    rng = np.random.default_rng(seed)
    together = Examples.joined(channels)
    basis, codes = _basis(together.samples, rng), min(codes, len(channels) - 1)
    rivals = []
    for size in _dimensions(together):
        one = _canonical(basis, together, regressors, size)
        rivals.append(_with_codes(one, 0.05 * rng.standard_normal((codes, *one.centres.shape[1:]))))
    parts = [(one, held_out(one.positions)) for one in channels]
    trainer = _Trainer(rivals, [one.subset(~held) for one, held in parts], regressors, rng)
    trainer.run(_FAMILY_STEPS, RATE, None)
    return trainer.export(trainer.best([one.subset(held) for one, held in parts]))


@one_thread()
def adapt(
    family: Embedding, examples: Examples, regressors: Array, seed: int, cancel: Cancel
) -> Embedding:
    """The likeliest network for a channel of that family, from a start at each polarity."""
    turns = TURNS if np.iscomplexobj(examples.samples) else [1, -1]
    losses = []
    for turn in turns:
        logits = family.log_ratios(examples.samples * turn)
        right = logits[np.arange(len(logits)), examples.branches]
        losses.append(examples.weights @ (np.logaddexp.reduce(logits, axis=1) - right))
    alignment, turn = family.alignment.copy(), turns[np.argmin(losses)]
    alignment[:-1] = as_parts(turn * np.array([[1], [1j]][: len(alignment) - 1])) @ alignment[:-1]
    rivals = [family._replace(alignment=alignment)]
    trainer = _Trainer(rivals, [examples], regressors, np.random.default_rng(seed), adapts=True)
    trainer.run(_STEPS, RATE, cancel)
    return _without_codes(trainer.export(0))


def _dimensions(examples: Examples) -> Array:
    return _DIMENSIONS[np.iscomplexobj(examples.samples)]


def _with_codes(network: Embedding, centres: Array) -> Embedding:
    """The network with a code for each of these further centres, at first 0."""
    code = np.pad(network.code, (0, len(centres)))
    return network._replace(centres=np.r_[network.centres, centres], code=code)


def _without_codes(network: Embedding) -> Embedding:
    centres = np.tensordot(np.r_[1, network.code[1:]].astype("f4"), network.centres, 1)
    return network._replace(centres=centres[None], code=network.code[:1])


def _basis(samples: Array, rng: np.random.Generator) -> Embedding:
    """Random units that switch all over the samples, and as yet no places."""
    inputs = as_parts(rng.choice(samples, 4096)[:, None])
    parts = inputs.shape[1]
    slopes = _STEEPNESS[parts - 1] * rng.standard_normal((parts, _UNITS[parts - 1]))
    biases = -np.sum(inputs[: slopes.shape[1]] * slopes.T, axis=1)
    units = np.tanh(inputs @ slopes + biases)
    variances, directions = np.linalg.eigh(np.cov(units.T))
    whitening = directions / np.sqrt(variances + _SMOOTHNESS)
    first = np.eye(parts + 1, parts), np.vstack([slopes, biases]), units.mean(axis=0), whitening
    return Embedding(*first, None, None, None)


def _canonical(basis: Embedding, examples: Examples, regressors: Array, size: int) -> Embedding:
    """A start from the directions in which the branches differ most: canonical variates."""
    some = examples.subset(slice(MAX_EXAMPLES))
    aligned = as_parts(some.samples[:, None]) @ basis.alignment[:-1] + basis.alignment[-1]
    units = (
        np.tanh(aligned @ basis.hidden[:-1] + basis.hidden[-1]) - basis.means
    ) @ basis.whitening
    means = branch_means(units, some, regressors)
    directions = np.linalg.eigh(means.T @ means)[1][:, ::-1][:, :size]
    centres = np.pad((means @ directions).T / 2, ((0, 1), (0, 0)))
    return basis._replace(places=directions, centres=centres[None], code=np.log([_SHARPNESS]))


class _Trainer:
    """Rivals with one basis, on a first axis, and the channels of their examples on a second."""

    def __init__(
        self,
        rivals: list[Embedding],
        channels: list[Examples],
        regressors: Array,
        rng: np.random.Generator,
        adapts: bool = False,
    ) -> None:
        self._channels, self._rng, self._adapts = channels, rng, adapts
        self._sizes = [one.places.shape[1] for one in rivals]
        self._start = Embedding(*map(tensor, _stacked(rivals, len(channels))))
        names = ["places", "centres", "code"] + ["alignment"] * (adapts or len(channels) > 1)
        self._changes = {name: parameter(0 * getattr(self._start, name)) for name in names}
        self._taps = parameter(np.zeros((*self._start.centres.shape[:-1], len(regressors))))
        self._regressors, self._solver = tensor(regressors), tensor(np.linalg.pinv(regressors))
        self._branches = regressors.shape[1]
        shares = [np.bincount(one.branches, one.weights, self._branches) for one in channels]
        self._log_shares = tensor(np.log(np.array(shares)[:, None] + TINY))

    def run(self, steps: int, rate: float, cancel: Cancel) -> None:
        """Maximise the posterior: the cross-entropy of the branches, and the priors."""
        size = (
            np.clip(_BATCH_VALUES // self._branches, BATCH // 4, BATCH * 3 // 2)
            * 2
            // (len(self._channels) + 1)
        )
        total, shape = sum(one.total for one in self._channels), (steps, max(size, 16))
        drawn = [
            one.subset(self._rng.choice(len(one.weights), shape, p=one.weights / one.total))
            for one in self._channels
        ]
        inputs = tensor(np.stack([as_parts(one.samples[..., None]) for one in drawn], axis=1))
        labels = torch.from_numpy(np.stack([one.branches for one in drawn], axis=1))

        def loss(step: int) -> Tensor:
            network = self._network()
            losses = _losses(network.logits(inputs[step], torch) + self._log_shares, labels[step])
            return losses.mean(dim=(1, 2)).sum() + self._surprise(network) / total

        minimise([*self._changes.values(), self._taps], loss, one_cycle(rate, steps), cancel)

    @torch.no_grad()
    def best(self, channels: list[Examples]) -> int:
        """The rival with the least cross-entropy on these examples, plus one nat per dimension."""
        losses, network = np.array(self._sizes, float), self._network()
        for index, one in enumerate(channels):
            samples, branches, weights, _ = one.subset(slice(16 * _BATCH_VALUES // self._branches))
            own = network._replace(
                alignment=network.alignment[[index]], code=network.code[:, [index]]
            )
            logits = own.logits(tensor(as_parts(samples[None, :, None])), torch)
            found = _losses(logits + self._log_shares[index], torch.from_numpy(branches[None]))
            losses += found[:, 0].numpy() @ weights
        return int(losses.argmin())

    @torch.no_grad()
    def export(self, rival: int) -> Embedding:
        """At the channels' mean, with codes that have unit variance among them."""
        network = Embedding(*(one.numpy() for one in self._network()))
        size, codes = self._sizes[rival], network.code[rival]
        network = network._replace(
            alignment=network.alignment.mean(axis=0),
            places=network.places[rival, 0, :, :size],
            centres=np.delete(network.centres[rival, 0], np.s_[size:-1], axis=1),
            code=codes.mean(axis=0),
        )
        if len(codes) > 1:
            spread = np.linalg.qr(codes[:, 1:] - network.code[1:], "r") / (len(codes) - 1) ** 0.5
            network = _with_codes(
                _without_codes(network), np.tensordot(spread, network.centres[1:], 1)
            )
        return Embedding(*(np.ascontiguousarray(one, np.float32) for one in network))

    def _network(self) -> Embedding:
        moved = {name: getattr(self._start, name) + one for name, one in self._changes.items()}
        moved["centres"] = moved["centres"] + self._taps @ self._regressors
        return self._start._replace(**moved)

    def _surprise(self, network: Embedding) -> Tensor:
        """Minus the log of the priors."""
        places, centres, precisions = network.places, network.centres, _FRESH
        if self._adapts:
            places, centres = places - self._start.places, centres - self._start.centres
            precisions = _IN_FAMILY if network.code.shape[-1] > 1 else _WITHOUT_CODES
        taps = centres @ self._solver
        rest = centres - taps @ self._regressors
        terms = places, taps, rest[..., :-1, :], rest[..., -1, :]
        total = sum(p * term.square().sum() for p, term in zip(precisions, terms, strict=True))
        if "alignment" in self._changes:
            total = total + _ALIGNMENT_PRECISION * self._changes["alignment"].square().sum()
        return (total + network.code[..., 1:].square().sum()) / 2


def _stacked(rivals: list[Embedding], channels: int) -> Embedding:
    """Dimensions that a rival lacks are zero in its places and centres, so they get no gradient."""
    widest, places, centres = max(one.places.shape[1] for one in rivals), [], []
    for one in rivals:
        size = one.places.shape[1]
        places.append([np.pad(one.places, ((0, 0), (0, widest - size)))])
        centres.append([np.insert(one.centres, [size] * (widest - size), 0, axis=1)])
    alignments, codes = [rivals[0].alignment] * channels, [[one.code] * channels for one in rivals]
    return rivals[0]._replace(alignment=alignments, places=places, centres=centres, code=codes)


def _losses(logits: Tensor, labels: Tensor) -> Tensor:
    """The cross-entropy, of shape (rivals, channels, n)."""
    return -logits.log_softmax(-1).gather(-1, labels[..., None].expand(len(logits), -1, -1, 1))[
        ..., 0
    ]
