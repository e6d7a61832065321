"""Training `search.deepsic.DeepSicNetwork`: end to end by (16), or sequentially by (17).

Examples hold whitened real parts.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..arrays import NOISE_FLOOR, Array
from ..estimation.selection import HELD_OUT, MAX_EXAMPLES, Candidate, held_out, is_worth, select
from ..likelihoods.base import Examples
from ..search.deepsic import DeepSicNetwork, Iteration, OwnIteration, cross_entropy
from ..search.fast_deepsic import Networks, Recipe
from ..torch_tools import (
    BATCH,
    RATE,
    STEPS,
    Cancel,
    minimise,
    one_cycle,
    one_thread,
    parameter,
    tensor,
)

_PAPER_RATES = [5e-3] * 300  # The authors' PyTorch code, with all pilots in every step.
# Training steps on synthetic examples, which also bear twice the usual learning rate.
# Chosen by trial.
_HELPED_STEPS = 400
# The shares of the networks' correction among which held-out examples choose.
_SHARES = np.linspace(0, 1, 5)
_SHARPNESSES = 2 ** (np.arange(-1, 4) / 2)  # Factors on the last logits, chosen in the same way.

Correction = Candidate[tuple[list[Any], float]]  # Iterations, and the share of their correction.


@one_thread()
def train_alone(recipe: Recipe, examples: Examples, order: int, cancel: Cancel) -> Networks:
    """The paper's DeepSIC, from uniform beliefs."""
    trainer = _Trainer(recipe, examples, order, cancel)
    return trainer.export(trainer.train(STEPS, RATE))


@one_thread()
def train_helped(
    recipe: Recipe, synthetic: Examples, real: Examples, order: int, cancel: Cancel
) -> Networks:
    """Networks that learn from `synthetic` examples, and then from the `real` ones if that helps.

    A user's own module learns that way, and the networks that run without PyTorch are then trained
    on its outputs: distillation (Hinton, Vinyals and Dean, 2015).
    """
    trainer = _Trainer(recipe, synthetic, order, cancel)
    is_held_out = held_out(real.positions)
    iterations = trainer.train(_HELPED_STEPS, 2 * RATE, recipe.module)
    trainer.use(real.subset(~is_held_out))
    tuned = trainer.train_together(copy.deepcopy(iterations), STEPS, RATE / 4)
    trainer.use(real.subset(is_held_out))
    (loss, sharpness), (other, other_sharpness) = (
        trainer.calibrate(iterations),
        trainer.calibrate(tuned),
    )
    if is_worth(loss - other, 1):
        iterations, sharpness = tuned, other_sharpness
    if recipe.module is not None:
        repeats = np.arange(max(len(synthetic.weights) // 4, len(real.weights))) % len(real.weights)
        trainer.use(Examples.joined([synthetic, real.subset(repeats)]))
        trainer.imitate(iterations)
        iterations = trainer.train(_HELPED_STEPS, 2 * RATE)
    return trainer.export(iterations, sharpness=sharpness)


@one_thread()
def correct(recipe: Recipe, examples: Examples, start: Array, cancel: Cancel) -> Networks | None:
    """Networks that correct the probabilities `start`, as far as held-out examples bear them out.

    One network for each user shows first, and cheaply, whether there is anything to correct.
    """
    trainer = _Trainer(recipe, examples, start.shape[-1], cancel, start)
    iterations = trainer.train_next([], STEPS // 2)
    best = trainer.assess(iterations)
    if not is_worth(best.log_likelihood):
        return None
    if recipe.method == "end_to_end":
        copies = [copy.deepcopy(iterations[0]) for _ in range(recipe.iterations)]
        iterations = trainer.train_together(copies, STEPS)
        best = _better(best, trainer.assess(iterations))
    while len(iterations) < recipe.iterations:
        iterations = trainer.train_next(iterations, STEPS)
        if (best := _better(best, trainer.assess(iterations))).model[0] is not iterations:
            break
    return trainer.export(*best.model)


def _better(simpler: Correction, other: Correction) -> Correction:
    return select(Candidate(one, one.log_likelihood) for one in (simpler, other))


class _Trainer:
    """Examples as shuffled tensors, and the steps that use them.

    With probabilities to `start` from, the networks correct those, and some examples are held out.
    """

    def __init__(
        self,
        recipe: Recipe,
        examples: Examples,
        order: int,
        cancel: Cancel,
        start: Array | None = None,
    ) -> None:
        self._recipe, self._cancel, self._corrects = recipe, cancel, start is not None
        self._rng, self._order = np.random.default_rng(recipe.seed), order
        self._centre = examples.samples.mean(axis=0)
        self._scale = examples.samples.std(axis=0).clip(NOISE_FLOOR**0.5)
        self._users = examples.branches.shape[1]
        sizes = Networks.shapes(recipe.architecture, 1, self._users, order, len(self._scale))
        self._shapes = [shape[1:] for shape in sizes]
        self.use(examples, start)

    def use(self, examples: Examples, start: Array | None = None) -> None:
        (samples, symbols, weights, _), order = examples, self._order
        self._count = len(weights) - int(len(weights) * HELD_OUT * self._corrects)
        shuffle = self._rng.permutation(len(weights))

        def shuffled(values: Array) -> Tensor:
            return tensor(np.moveaxis(values[shuffle], 0, -1))

        self._samples = shuffled((samples - self._centre) / self._scale)
        self._weights = shuffled((symbols[..., None] == np.arange(order)) * weights[:, None, None])
        start = np.full((*symbols.shape, order), 1 / order) if start is None else start
        self._start = self._beliefs = shuffled(np.log(start))  # The latter feed the next iteration.

    def imitate(self, teacher: list[Any]) -> None:
        """Use the teacher's beliefs as the labels."""
        self._weights = self._run(DeepSicNetwork(teacher).eval(), self._start).exp()

    def train(self, steps: int, rate: float, own: Any = None) -> list[Any]:
        """All iterations, by the recipe's method."""
        if self._recipe.method == "end_to_end":
            iterations = [self._new_iteration(own) for _ in range(self._recipe.iterations)]
            return self.train_together(iterations, 2 * steps, rate)
        iterations = self.train_next([], steps, rate, own)
        while len(iterations) < self._recipe.iterations:
            iterations = self.train_next(iterations, steps, rate, own)
        return iterations

    def train_next(
        self, earlier: list[Any], steps: int, rate: float = RATE, own: Any = None
    ) -> list[Any]:
        """Train one more iteration on the output of the `earlier` ones (17)."""
        if earlier:
            self._beliefs = self._run(earlier[-1].eval(), self._beliefs, self._start)
        is_warm = earlier and self._recipe.schedule != "paper"
        iteration = copy.deepcopy(earlier[-1]) if is_warm else self._new_iteration(own)
        self._minimise(iteration, [self._samples, self._beliefs, self._start], steps, rate)
        return [*earlier, iteration]

    def train_together(self, iterations: list[Any], steps: int, rate: float = RATE) -> list[Any]:
        """Minimise the cross-entropy after the last of `iterations` (16)."""
        self._minimise(DeepSicNetwork(iterations), [self._samples, self._start], steps, rate)
        return iterations

    @torch.no_grad()
    def assess(self, iterations: list[Iteration]) -> Correction:
        """The iterations with their best share, and the gain on each held-out example in nats."""
        start, weights = self._start[..., self._count :], self._weights[..., self._count :]
        change = DeepSicNetwork(iterations)(self._samples[:, self._count :], start) - start
        corrected = ((start + share * change).log_softmax(1) for share in _SHARES)
        scores = np.array([(beliefs * weights).sum((0, 1)).numpy() for beliefs in corrected])
        best = scores.sum(axis=1).argmax()
        return Candidate((iterations, float(_SHARES[best])), scores[best] - scores[0])

    def calibrate(self, iterations: list[Any]) -> tuple[float, float]:
        """The least cross-entropy on the examples, and the sharpness that gives it."""
        beliefs = self._run(DeepSicNetwork(iterations).eval(), self._start)
        losses = [
            float(cross_entropy((one * beliefs).log_softmax(1), self._weights))
            for one in _SHARPNESSES
        ]
        return min(losses), float(_SHARPNESSES[np.argmin(losses)])

    def export(
        self, iterations: Sequence[Iteration], share: float = 1.0, sharpness: float = 1.0
    ) -> Networks:
        """The weights, with the scaling of the inputs, `share` and `sharpness` folded into them."""
        by_layer = zip(*([*one.layers, one.skip] for one in iterations), strict=True)
        first, *middle, last, skip = (torch.stack(layer).detach().numpy() for layer in by_layer)
        first *= iterations[0].mask.numpy()
        antennas = len(self._scale)
        first[..., :antennas] /= self._scale
        first[..., -1] -= first[..., :antennas] @ self._centre
        last[-1] *= share * sharpness
        skip[-1] = 1 - share + share * skip[-1]
        no_middle = np.zeros((len(iterations), *self._shapes[1]), np.float32)
        return Networks(first, middle[0] if middle else no_middle, last, skip)

    def _new_iteration(self, own: Any) -> nn.Module:
        """Copies of one's `own` network, or random ones. Correcting ones change nothing yet."""
        if own is not None:
            return OwnIteration([copy.deepcopy(own) for _ in range(self._users)])
        layers = [self._rng.uniform(-1, 1, shape) / shape[-1] ** 0.5 for shape in self._shapes[:3]]
        layers[-1] *= not self._corrects
        skip = torch.full(self._shapes[3], float(self._corrects))
        return Iteration([parameter(layer) for layer in layers if layer.size], skip)

    @torch.no_grad()
    def _run(self, module: nn.Module, *inputs: Tensor) -> Tensor:
        chunks = zip(
            *(one.split(MAX_EXAMPLES, -1) for one in (self._samples, *inputs)), strict=True
        )
        return torch.cat([module(*chunk) for chunk in chunks], -1)

    def _minimise(self, module: nn.Module, inputs: list[Tensor], steps: int, rate: float) -> None:
        size, rates = min(BATCH, self._count), one_cycle(rate, steps)
        if self._recipe.schedule == "paper":
            size, rates = self._count, _PAPER_RATES
        firsts = self._rng.integers(self._count - size + 1, size=len(rates))

        def loss(step: int) -> Tensor:
            *batch, weights = (x.narrow(-1, firsts[step], size) for x in (*inputs, self._weights))
            return cross_entropy(module(*batch), weights) / size

        trained = [x for x in module.train().parameters() if x.requires_grad]
        minimise(trained, loss, rates, self._cancel)
