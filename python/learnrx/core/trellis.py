"""The trellis of a channel with memory."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .checks import whole_number
from .kernels.arguments import ConstantsType

MAX_BRANCHES = 4096  # A design limit on the size of a trellis, which bounds time and memory.


class Trellis:
    """The runs of `memory` symbols, of `order` points each, that one sample can depend on.

    A branch is such a run read as a number, with the newest symbol as the most significant
    digit, as in `trellis.fsm(order, memory)`. It leaves the state `branch % states` and enters
    the state `branch // order`.
    """

    def __init__(self, order: int, memory: int) -> None:
        self.order = whole_number("order", order, 2, 256)
        self.memory = whole_number("memory", memory, 1)
        if self.memory > (most := longest_memory(self.order, MAX_BRANCHES)):
            raise ValueError(
                f"memory {self.memory} with {self.order} points needs more than the limit of "
                f"{MAX_BRANCHES} branches: use a memory of at most {most}"
            )
        self.branches: int = self.order**self.memory
        self.states = self.branches // self.order

    def __repr__(self) -> str:
        return f"Trellis(order={self.order}, memory={self.memory})"

    @cached_property
    def symbols(self) -> Array:
        """Shape (branches, memory): the symbols of each branch, newest first."""
        places = self.order ** np.arange(self.memory)[::-1]
        return np.arange(self.branches)[:, None] // places % self.order

    def branch_of(self, symbols: Array) -> Array:
        """Undo `symbols`, for rows of `memory` symbols."""
        return symbols @ self.order ** np.arange(self.memory)[::-1]

    def branches_of(self, symbols: Array) -> Array:
        """The branch at each of `symbols[memory - 1:]`."""
        places = self.order ** np.arange(self.memory)[::-1]
        return np.convolve(symbols.astype(np.int64), places, "valid")

    def state_after(self, symbols: Array) -> int:
        """The state that `symbols` end in, or -1 if they are too few to tell."""
        if len(symbols) < self.memory - 1:
            return -1
        recent = symbols[len(symbols) - self.memory + 1 :].tolist()
        return sum(symbol * self.order**place for place, symbol in enumerate(recent))

    @property
    def _numba_type_(self) -> Any:
        """Kernels are compiled for each size of trellis, and see these sizes as constants."""
        return _sizes(self.order, self.memory)


def longest_memory(order: int, branches: int) -> int:
    """The largest memory whose trellis has at most `branches` branches."""
    return sum(order**memory <= branches for memory in range(1, branches.bit_length()))


@cache
def _sizes(order: int, memory: int) -> ConstantsType:
    branches, states = order**memory, order ** (memory - 1)
    # A tile is the branches that are worked on at once: four registers, or all 16 states of 16QAM.
    tile = min(order ** max(longest_memory(order, 256 if order == 16 else 64), 1), branches)
    sizes = {"order": order, "memory": memory, "branches": branches, "states": states, "tile": tile}
    sizes["half_tile"] = tile // 2
    state_tile = min(tile, states)
    return ConstantsType(**sizes, state_tile=state_tile, entered_tile=max(state_tile // order, 1))
