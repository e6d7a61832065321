"""The classical multiuser detectors on a payload: each vector by itself, with no tracking."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays import TINY, Array, as_parts, power
from ..front_end.filter import single_parts
from ..models.multiuser import LinearModel
from .base import Request, Statistics, ToPorts
from .multiuser import outputs_from_priors

# Takes the real parts of samples and their log-priors, and fills (symbols, probabilities).
Kernel = Callable[[Array, Array, tuple[Array, Array]], None]
Kernels = Callable[[LinearModel], Kernel]  # Gives what detects under a model.


class VectorDecoder:
    def __init__(
        self, model: LinearModel, request: Request, kernels: Kernels, to_ports: ToPorts
    ) -> None:
        self._kernel_for, self._to_ports, self._is_soft = kernels, to_ports, request.ports > 1
        self._log_priors = request.priors_for(model.users, model.constellation.order)
        self._measured, self._misfit = 0, TINY
        self.swap(model)

    def swap(self, model: LinearModel) -> None:
        self._model, self._kernel = model, self._kernel_for(model)

    def feed(self, samples: Array, tail: Array | None = None) -> list[Array]:
        model = self._model
        log_priors, self._log_priors = np.split(self._log_priors, [len(samples)])
        parts = single_parts(np.where(model.whitener.any(axis=0), samples, 0))  # 0 · NaN is NaN.
        outputs = outputs_from_priors(log_priors, len(samples), self._is_soft)
        with np.errstate(all="ignore"):
            self._kernel(parts, log_priors, outputs)
            whitened = (parts - as_parts(model.alignment.offset)) @ model.front_end().T
            energies = power(whitened - model.expected(outputs[0])).sum(axis=1)
        energies = energies[np.isfinite(energies)]
        self._measured, self._misfit = self._measured + len(energies), self._misfit + energies.sum()
        return self._to_ports(*outputs)

    def statistics(self) -> Statistics:
        ratio = self._model.reference.signal * self._measured / self._misfit
        snr_db = 10 * math.log10(ratio) if ratio else math.nan
        return Statistics(self._measured, snr_db, alignment=self._model.alignment)
