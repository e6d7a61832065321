"""PyTorch, loaded on demand and used without touching the state of the process."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .errors import Cancelled

NO_TORCH = "a network might have helped, but PyTorch is not installed: see `learnrx doctor`"
# "paper_fast" is the paper's networks on the pilots alone, but on a short schedule.
RECIPES = ("fast", "paper_fast", "paper")
# The short schedule: the fewest steps that made no more errors than the paper's on its channels.
BATCH, RATE, STEPS = 256, 0.02, 300
# The deviation of a first layer's random weights. A unit then switches within about half a
# deviation of the input.
STEEPNESS = 2.5
_thread_pools = cache(ThreadpoolController)
Cancel = threading.Event | None  # Once it is set, training raises `Cancelled`.


def has_torch() -> bool:
    """Whether PyTorch is installed, without loading it."""
    return find_spec("torch") is not None


def import_torch() -> ModuleType:
    """The `torch` module, or an error that says how to get it."""
    try:
        import torch
    except ImportError as error:
        raise ImportError(
            "training a network needs PyTorch: `learnrx doctor` shows how to get its CPU build, "
            'and model="auto" or "parametric" works without it'
        ) from error
    return torch


def training(name: str) -> Any:
    """Import the module `name` of `networks`, which needs PyTorch."""
    import_torch()
    return import_module(f".networks.{name}", __package__)


@contextmanager
def one_thread() -> Iterator[None]:
    """Let the calling thread train on one core, even in inference mode. Others keep their settings.

    These networks are too small to gain from more, and idle OpenMP workers spin on the cores
    that the flowgraph needs.
    """
    torch = import_torch()
    torch.get_num_threads()  # PyTorch sets a thread's count on first use: go first.
    with _thread_pools().limit(limits=1, user_api="openmp"), torch.inference_mode(False):
        yield


def minimise(
    parameters: list[Any], loss: Callable[[int], Any], rates: list[float], cancel: Cancel = None
) -> None:
    """Take an Adam step on `loss(step)` for each learning rate in `rates`."""
    torch = import_torch()
    # Adam as a function: the class imports PyTorch's compiler, which doubles its time and memory.
    adam = import_module("torch.optim.adam").adam
    means, squares = ([torch.zeros_like(one) for one in parameters] for _ in range(2))
    counts = [torch.zeros(()) for _ in parameters]
    with one_thread(), torch.enable_grad():
        for step, rate in enumerate(rates):
            if cancel is not None and cancel.is_set():
                raise Cancelled
            slopes = torch.autograd.grad(loss(step), parameters, materialize_grads=True)
            with torch.no_grad():
                adam(
                    parameters, [slope.contiguous() for slope in slopes], means, squares, [],
                    counts, fused=True, amsgrad=False, beta1=0.9, beta2=0.999, lr=rate,
                    weight_decay=0.0, eps=1e-8, maximize=False,
                )  # fmt: skip


def warm_up_torch(model: object) -> None:
    """Load what that `model` may need. Importing holds the GIL, which would stall a live stream."""
    if model == "network" or is_module(model) or (model == "auto" and has_torch()):
        with one_thread():
            minimise([weight := parameter(1.0)], lambda step: weight**2, [0.0])


def one_cycle(peak: float, steps: int) -> list[float]:
    """Learning rates that rise to `peak` over the first fifth, then fall along a cosine."""
    rise = max(steps // 5, 1)
    up = [peak * (step + 1) / rise for step in range(rise)]
    fall = steps - rise
    return up + [peak * (1 + math.cos(math.pi * step / fall)) / 2 for step in range(fall)]


def tensor(values: Any) -> Any:
    """A float32 copy of `values`."""
    return import_torch().from_numpy(np.array(values, np.float32, order="C"))


def parameter(values: Any) -> Any:
    """A trainable tensor. Draw its values with NumPy, to leave PyTorch's seed alone."""
    return tensor(values).requires_grad_()


def is_module(model: object) -> bool:
    """Whether it is a `torch.nn.Module`, or such a class. Asking does not load PyTorch."""
    kind = model if isinstance(model, type) else type(model)
    return sys.modules.get("torch") is not None and issubclass(kind, import_torch().nn.Module)
