"""A classifier of branches that learns a place for each sample, and a centre for each branch.

A branch is the likelier, the nearer a sample's place is to its centre, as in prototypical networks
(Snell, Swersky and Zemel, 2017). That is an exponential family whose statistics are learned, and
all branches share them. So where places have few dimensions, what one branch shows of the channel
holds for the others too, and a branch that no pilot visited still has a centre.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, as_parts


class Embedding(NamedTuple):
    """The weights. One that was trained on a family of channels has a code for each."""

    alignment: Any  # (parts + 1, parts): an affine map of the sample.
    hidden: Any  # (parts + 1, units), before tanh.
    means: Any  # (units,): the mean output of each unit.
    whitening: Any  # (units, units): the matrix that roughly decorrelates the units.
    places: Any  # (units, dimensions).
    centres: Any  # (1 + codes, dimensions + 1, branches). The last row is a bias.
    code: Any  # (1 + codes,): the log of the sharpness, and the weights of the further centres.

    @staticmethod
    def shapes(
        parts: int, units: int, dimensions: int, codes: int, branches: int
    ) -> list[tuple[int, ...]]:
        first = [(parts + 1, parts), (parts + 1, units), (units,), (units, units)]
        return [*first, (units, dimensions), (1 + codes, dimensions + 1, branches), (1 + codes,)]

    def logits(self, parts: Any, xp: Any = np) -> Any:
        """log p(sample | branch), but for a term of the sample alone. `xp` is NumPy or PyTorch.

        `parts` is (n, parts). It and the weights may have further axes in front, which broadcast.
        """
        aligned = parts @ self.alignment[..., :-1, :] + self.alignment[..., -1:, :]
        units = xp.tanh(aligned @ self.hidden[:-1] + self.hidden[-1]) - self.means
        places = units @ (self.whitening @ self.places)
        further = (self.code[..., 1:, None, None] * self.centres[..., 1:, :, :]).sum(-3)
        own = self.centres[..., 0, :, :] + further
        sharpness, centres = xp.exp(self.code[..., :1, None]), own[..., :-1, :]
        biases = own[..., -1:, :] - sharpness / 2 * (centres**2).sum(-2)[..., None, :]
        return places @ (sharpness * centres) + biases

    def log_ratios(self, samples: Array) -> Array:
        return self.logits(as_parts(samples[:, None]).astype(np.float32))
