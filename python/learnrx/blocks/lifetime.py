"""Keeping a block alive for as long as GNU Radio may call it, and no longer.

GNU Radio holds only the C++ half of a Python block, and crashes once the Python half has been
collected. So a flowgraph is made to hold the blocks that are connected in it. A block also holds
itself while its thread runs, which goes on after a `disconnect` until the flowgraph restarts.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from gnuradio import gr

RUNNING: set[Any] = set()

_CALLERS_SEARCHED = 6
# The methods through which a flowgraph gains and loses connections, and how many each adds.
_WIRING = {
    "primitive_connect": 1,
    "primitive_msg_connect": 1,
    "primitive_disconnect": -1,
    "primitive_msg_disconnect": -1,
}


def hold_while_connected(block: Any) -> None:
    """Introduce `block` to the flowgraph or hierarchical block that is calling, if one is."""
    caller = inspect.currentframe()
    for _ in range(_CALLERS_SEARCHED):
        caller = caller and caller.f_back
        owner = caller.f_locals.get("self") if caller else None
        if isinstance(owner, gr.hier_block2) and owner is not block:
            if "_learnrx_connections" not in vars(owner):
                owner._learnrx_connections = _Connections(owner)
            owner._learnrx_connections.known[block.unique_id()] = block
            return


class _Connections:
    """Follows the wiring of one flowgraph, which GNU Radio does not let Python read.

    Attributes:
        known: The blocks to look out for, by their `unique_id`.
    """

    def __init__(self, owner: Any) -> None:
        self.known: WeakValueDictionary[int, Any] = WeakValueDictionary()
        self._counts: dict[Any, int] = {}  # Its keys are the references that hold the blocks.
        for name, change in _WIRING.items():
            setattr(owner, name, partial(self._wire, getattr(owner, name), change))
        owner.disconnect_all = partial(self._clear, owner.disconnect_all)

    def _wire(self, method: Callable[..., None], change: int, *ends: Any) -> None:
        method(*ends)
        for end in ends:
            if hasattr(end, "unique_id") and (block := self.known.get(end.unique_id())):
                count = self._counts.pop(block, 0) + change
                if count > 0:
                    self._counts[block] = count

    def _clear(self, method: Callable[[], None]) -> None:
        method()
        self._counts.clear()
