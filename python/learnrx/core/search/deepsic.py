"""DeepSIC: soft interference cancellation, with a classifier for each user and iteration.

Equations and algorithms are those of the paper that `viterbi` names. Algorithm 3 is Algorithm 2,
which `soft_cancellation` holds, with cancellation (13) and soft decoding (14) left to networks.
`networks.deepsic` trains them, and `fast_deepsic.classify` is the twin that detects.

Tensors have the n received vectors on their last axis, where PyTorch is fastest on so few classes.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


class DeepSicNetwork(nn.Module):
    """Algorithm 3, with Q `iterations`."""

    def __init__(self, iterations: Sequence[nn.Module]) -> None:
        super().__init__()
        self.iterations = nn.ModuleList(iterations)

    def forward(self, samples: Tensor, start: Tensor) -> Tensor:
        """Log-beliefs of shape (users, order, n). Its argmax over the points is (15).

        Args:
            samples: y, of shape (antenna parts, n).
            start: The first log-beliefs, shaped like the result. The paper's are uniform.
        """
        beliefs = start  # Step 2
        for iteration in self.iterations:  # Steps 3 and 4
            beliefs = iteration(samples, beliefs, start)
        return beliefs


class Iteration(nn.Module):
    """Step 3: the K classifiers of one iteration, side by side.

    Args:
        layers: Each of shape (users, outputs, inputs + 1), with the bias last. Two make the
            paper's network for end-to-end training, and three that for sequential training.
        skip: Shape (users,): the weight with which `start` is added to the logits. The paper has
            0. With 1, the classifiers need only correct another detector.
    """

    def __init__(self, layers: Sequence[Tensor], skip: Tensor) -> None:
        super().__init__()
        users, order = layers[-1].shape[:2]
        self.layers = nn.ParameterList(layers)
        self.skip = nn.Parameter(skip, requires_grad=bool(skip.any()))
        # A user's classifier sees y and the others' beliefs, but not its own.
        others = (1 - torch.eye(users)).repeat_interleave(order - 1, dim=1)
        antennas = layers[0].shape[2] - others.shape[1] - 1
        self.mask: Tensor
        self.register_buffer("mask", nn.functional.pad(others, (antennas, 1), value=1.0)[:, None])

    def forward(self, samples: Tensor, beliefs: Tensor, start: Tensor) -> Tensor:
        """The next log-beliefs. A user's first probability follows from its others."""
        first, *middle, last = self.layers
        ones = torch.ones_like(samples[:1])
        inputs = torch.cat([samples, beliefs[:, 1:].exp().flatten(0, 1), ones])  # (inputs + 1, n)
        hidden = ((first * self.mask).flatten(0, 1) @ inputs).unflatten(0, first.shape[:2])
        for layer in middle:
            hidden = _dense(layer, hidden.sigmoid())  # (users, units, n)
        logits = _dense(last, hidden.relu()) + self.skip[:, None, None] * start
        return logits.log_softmax(dim=1)


class OwnIteration(nn.ModuleList):
    """Step 3 with any classifiers, one for each user, that take a row for each received vector."""

    def forward(self, samples: Tensor, beliefs: Tensor, start: Tensor) -> Tensor:
        shares, logits = beliefs[:, 1:].exp(), []
        for user, classifier in enumerate(self):
            others = torch.cat([shares[:user], shares[user + 1 :]]).flatten(0, 1)
            logits.append(classifier(torch.cat([samples, others]).T).T)
        return torch.stack(logits).log_softmax(dim=1)


def cross_entropy(beliefs: Tensor, weights: Tensor) -> Tensor:
    """The loss (16) after the last iteration, or the sum of (17) after any, summed over n.

    `weights` is shaped like `beliefs`. For a pilot it is 1 at the symbol that was sent.
    """
    return -(weights * beliefs).sum()


def _dense(layer: Tensor, inputs: Tensor) -> Tensor:
    return torch.baddbmm(layer[..., -1:], layer[..., :-1], inputs)
