"""Training DeepSIC's networks in PyTorch, all users of an iteration in one batched product."""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array
from ..torch_tools import import_torch, minimise, one_cycle, one_thread, parameter
from .networks import Networks, shapes

if TYPE_CHECKING:
    from torch import Tensor

METHODS = ("sequential", "end_to_end")
RECIPES = ("fast", "paper")

_BATCH = 256
_PAPER_RATES = [5e-3] * 300  # The authors' PyTorch code, with all pilots in every step.
_HELD_OUT = 0.2
_EVIDENCE = 4.0  # The log-likelihood that networks must win on the held-out pilots.

_Stage = list["Tensor"]  # One iteration's share of each field of `Networks`.


class Plan(NamedTuple):
    """The options that decide how networks are trained."""

    method: str
    architecture: str
    recipe: str
    iterations: int
    seed: int


def train_plain(
    plan: Plan, samples: Array, symbols: Array, order: int, cancel: threading.Event | None
) -> Networks:
    """The paper's DeepSIC, from uniform probabilities.

    Args:
        samples: The real parts of the whitened pilots, (n, antenna parts).
        symbols: (n, users).
    """
    uniform = np.full((*symbols.shape, order), 1 / order)
    with one_thread():
        trainer = _Trainer(plan, samples, symbols, uniform, cancel)
        if plan.method == "end_to_end":
            stages = [trainer.new_stage() for _ in range(plan.iterations)]
            trainer.train(stages, 600)
            return trainer.export(stages)
        stages = []
        for _ in range(plan.iterations):
            stages.append(trainer.next_stage(stages, 300 if stages else 200))
        return trainer.export(stages)


def train_correction(
    plan: Plan, samples: Array, symbols: Array, start: Array, cancel: threading.Event | None
) -> Networks | None:
    """Networks that correct the probabilities `start`, as far as held-out pilots bear them out.

    One network for each user shows first, and cheaply, whether there is anything to correct.
    """
    with one_thread():
        trainer = _Trainer(plan, samples, symbols, start, cancel, corrects=True)
        stages = [trainer.next_stage([], 150)]
        gain, trust = trainer.assess(stages)
        if gain < _EVIDENCE:
            return None
        best = gain, trust, stages
        if plan.method == "end_to_end":
            stages = [trainer.copy(stages[0]) for _ in range(plan.iterations)]
            trainer.train(stages, 300)
            best = max(best, (*trainer.assess(stages), stages), key=lambda entry: entry[0])
        while len(stages) < plan.iterations:
            stages = [*stages, trainer.next_stage(stages, 300)]
            gain, trust = trainer.assess(stages)
            if gain < best[0] + _EVIDENCE / 2:
                break
            best = gain, trust, stages
        return trainer.export(best[2], trust=best[1])


class _Trainer:
    """The pilots as tensors, with pilots on the last axis, and the steps that use them."""

    def __init__(
        self,
        plan: Plan,
        samples: Array,
        symbols: Array,
        start: Array,
        cancel: threading.Event | None,
        corrects: bool = False,
    ) -> None:
        self._torch = torch = import_torch()
        self._plan, self._cancel, self._corrects = plan, cancel, corrects
        self._rng = np.random.default_rng(plan.seed)
        count, users, order = start.shape
        self._count = count - int(count * _HELD_OUT * corrects)
        self._centre, self._swing = samples.mean(axis=0), np.maximum(samples.std(axis=0), 1e-3)
        shuffle = self._rng.permutation(count)

        def tensor(values: Array) -> "Tensor":
            return torch.from_numpy(np.moveaxis(values[shuffle], 0, -1).astype(np.float32, "C"))

        self._samples = tensor((samples - self._centre) / self._swing)
        self._truth = tensor(symbols[..., None] == np.arange(order))
        self._beliefs = tensor(start)  # The input of the next stage to be trained.
        self._start = self._beliefs.log()
        sizes = shapes(plan.architecture, 1, users, order, samples.shape[1])
        self._shapes = [shape[1:] for shape in sizes]
        others = np.repeat(1 - np.eye(users), order - 1, axis=1)
        mask = np.hstack([np.ones((users, samples.shape[1])), others, np.ones((users, 1))])
        self._mask = torch.from_numpy(mask[:, None].astype(np.float32))

    def new_stage(self) -> _Stage:
        """Random networks. Those that correct begin by changing nothing."""
        first, middle, last = (
            self._rng.uniform(-1, 1, shape) / np.sqrt(shape[-1]) for shape in self._shapes[:3]
        )
        keep = np.full(self._shapes[3], float(self._corrects))
        return [parameter(values) for values in (first, middle, last * (1 - keep[0]), keep)]

    def copy(self, stage: _Stage) -> _Stage:
        return [parameter(tensor.detach().numpy()) for tensor in stage]

    def next_stage(self, earlier: list[_Stage], steps: int) -> _Stage:
        """Train one more iteration on the output of the `earlier` ones."""
        if earlier:
            with self._torch.no_grad():
                self._beliefs = self._logits(earlier[-1:], self._beliefs, slice(None)).softmax(1)
        warm = earlier and self._plan.recipe == "fast"
        stage = self.copy(earlier[-1]) if warm else self.new_stage()
        self.train([stage], steps)
        return stage

    def train(self, stages: list[_Stage], steps: int) -> None:
        """Minimise the cross-entropy after the last of `stages`."""
        rates, batch = self._schedule(steps)

        def loss(step: int) -> "Tensor":
            pilots = batch(step)
            logits = self._logits(stages, self._beliefs, pilots)
            return self._cross_entropy(logits, pilots) / logits.shape[-1]

        trained = [tensor for stage in stages for tensor in stage[: 3 + self._corrects]]
        minimise([tensor for tensor in trained if tensor.numel()], loss, rates, self._cancel)

    def assess(self, stages: list[_Stage]) -> tuple[float, float]:
        """The log-likelihood won on the held-out pilots, and the share of trust that wins it."""
        pilots = slice(self._count, None)
        start = self._start[..., pilots]
        with self._torch.no_grad():
            change = self._logits(stages, self._start.exp(), pilots) - start
            losses = {
                trust: float(self._cross_entropy(start + trust * change, pilots))
                for trust in (0.0, 0.25, 0.5, 0.75, 1.0)
            }
        trust = min(losses, key=losses.__getitem__)
        return losses[0.0] - losses[trust], trust

    def export(self, stages: list[_Stage], trust: float = 1.0) -> Networks:
        """The weights, with the scaling of the inputs and the trust folded into them."""
        first, middle, last, keep = (
            self._torch.stack(tensors).detach().numpy() for tensors in zip(*stages, strict=True)
        )
        first *= self._mask.numpy()
        antennas = len(self._swing)
        first[..., :antennas] /= self._swing
        first[..., -1] -= first[..., :antennas] @ self._centre
        last[-1] *= trust
        keep[-1] = 1 - trust + trust * keep[-1]
        return Networks(first, middle, last, keep)

    def _schedule(self, steps: int) -> tuple[list[float], Callable[[int], slice]]:
        if self._plan.recipe == "paper":
            return _PAPER_RATES, lambda _: slice(self._count)
        size = min(_BATCH, self._count)
        firsts = self._rng.integers(self._count - size + 1, size=steps)
        return one_cycle(0.02, steps), lambda step: slice(firsts[step], firsts[step] + size)

    def _logits(self, stages: list[_Stage], beliefs: "Tensor", pilots: slice) -> "Tensor":
        """(users, order, pilots) after `stages`, of which the first is given `beliefs`."""
        torch, samples, beliefs = self._torch, self._samples[:, pilots], beliefs[..., pilots]
        ones = torch.ones_like(samples[:1])
        for first, middle, last, keep in stages:
            hidden = (first * self._mask).flatten(0, 1) @ torch.cat(
                [samples, beliefs[:, 1:].flatten(0, 1), ones]
            )
            hidden = hidden.view(*first.shape[:2], -1)
            if middle.numel():
                hidden = torch.baddbmm(middle[..., -1:], middle[..., :-1], hidden.sigmoid())
            logits = torch.baddbmm(last[..., -1:], last[..., :-1], hidden.relu())
            if self._corrects:
                logits = logits + keep[:, None, None] * self._start[..., pilots]
            beliefs = logits.softmax(1)
        return logits

    def _cross_entropy(self, logits: "Tensor", pilots: slice) -> "Tensor":
        return -(logits.log_softmax(1) * self._truth[..., pilots]).sum()
