"""What ViterbiNet and BCJRNet learn."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array, Shapes, as_parts, average, power
from ..constellation import LEAST_MARGIN, Constellation
from ..errors import ModelFileError
from ..estimation.selection import OUTLIER_LOSS
from ..front_end import Alignment, Equalised, Filter, Reference
from ..front_end.echoes import LEAST_LAG, MAX_LAG, Echoes
from ..front_end.filter import SPECTRUM_BINS
from ..front_end.tracking import PHASE_MARGIN
from ..likelihoods import context
from ..likelihoods.base import Form
from ..likelihoods.context import ContextKernel, ContextNetwork
from ..likelihoods.embedding import Embedding
from ..likelihoods.table import TABLE_VALUES, Table, evaluate
from ..observation import Observation
from ..trellis import Trellis
from .base import Model, Stored

# Beyond this many pilots, more would hardly change a filter or a network. Chosen by trial.
AMPLE_PILOTS = 2000

# The farthest that a grid may be from 0, in nodes. Beyond it, float32 would lose the index.
_FARTHEST_CORNER = 1e4

Network = Embedding | ContextNetwork | dict[str, Array]  # The last is a module's `state_dict`.

# The key in a model file of each field of the reference.
_REFERENCE_KEYS = ("signal", "power", "noise", "angle", "turning", "margin")
_PREFIXES = {Echoes: "echoes", Embedding: "embedding", ContextNetwork: "context", dict: "module"}


class Fit(NamedTuple):
    """The mean and the standard deviation of a pilot's log-likelihood."""

    mean: float
    deviation: float

    @classmethod
    def of(cls, fits: Array, weights: Array) -> "Fit":
        fits, weights = np.maximum(fits, np.median(fits) - OUTLIER_LOSS), weights[: len(fits)]
        mean = float(average(fits, weights))
        return cls(mean, math.sqrt(average((fits - mean) ** 2, weights)))


@dataclass(frozen=True)
class TrellisModel(Model):
    """A front end, and the likelihood of its output on each branch of a trellis."""

    detail: str  # What the likelihood is made of, in words, for the status.
    form: Form
    trellis: Trellis
    table: Table
    levels: Reference
    fit: Fit
    echoes: Echoes | None = field(default=None, kw_only=True)
    # The table holds what a network without context gives. Its weights are kept to go on from.
    network: Network | None = field(default=None, kw_only=True)
    family: Embedding | None = field(default=None, kw_only=True)  # A start for other channels.
    # What `learning.linear_kernel` keeps of it. Any other change drops that.
    linear_state: tuple[Array, Array] | None = field(default=None, kw_only=True)

    def aligned(self, front: Filter, alignment: Alignment) -> "TrellisModel":
        alignment = alignment._replace(bias=alignment.bias[:1])  # All antennas make one output.
        return replace(self, filter=front, alignment=alignment, linear_state=None)

    @property
    def memory(self) -> int:
        return self.trellis.memory

    @property
    def reference(self) -> Reference:
        return self.levels

    @property
    def context(self) -> ContextNetwork | None:
        """The network that runs in place of the table, if there is one."""
        return self.network if isinstance(self.network, ContextNetwork) else None

    @property
    def is_start(self) -> bool:
        return self.family is not None and self.name == "family"

    @property
    def learns_on(self) -> bool:
        is_settled = self.filter.taps.size == 1 or self.pilots >= AMPLE_PILOTS
        return self.network is not None and is_settled

    @property
    def is_trackable(self) -> bool:
        return self.network is None or self.reference.margin > PHASE_MARGIN

    @property
    def is_refinable(self) -> bool:
        return self.network is None and not self.has_poor_means

    @property
    def has_simpler_form(self) -> bool:
        return self.name == "parametric" and self.form != Form.LINEAR_GAUSSIAN

    @property
    def has_poor_means(self) -> bool:
        """Whether the branch means are nonlinear, and too close to show a gain or a delay."""
        return Form.LINEAR_MEANS not in self.form and self.reference.margin < LEAST_MARGIN

    @property
    def has_image(self) -> bool:
        is_wide = self.filter.conjugate_taps is not None or Form.WIDELY_LINEAR_MEANS in self.form
        return is_wide and self.constellation.is_complex

    @property
    def means(self) -> Array:
        """The mean equalised sample on each branch."""
        means = self.table.gaussian[0] + 1j * self.table.gaussian[1]
        return means if np.iscomplexobj(self.filter.taps) else means.real

    @property
    def branch_regressors(self) -> Array:
        return regressors_of(self.constellation, self.trellis)

    @property
    def log_scale(self) -> float:
        """What turns a log-density of the front end's output into one in the input's units."""
        energy = abs(self.alignment.gain) ** 2 * self.filter.kernel.energies.sum()
        return math.log(energy) * (1 if self.table.gaussian[1].any() else 0.5)

    @property
    def log_jacobian(self) -> float:
        """As `log_scale`, for a whole sequence: a filter counts with its mean gain in nepers."""
        filters = [
            self.filter.taps,
            *([] if self.filter.conjugate_taps is None else [self.filter.conjugate_taps]),
        ]
        gains = sum(power(np.fft.fft(taps.ravel(), SPECTRUM_BINS)) for taps in filters)
        energies = (
            np.reshape(gains, (self.filter.step, -1)).mean(axis=0) * abs(self.alignment.gain) ** 2
        )
        return float(np.log(energies + TINY).mean()) * (1 if self.table.gaussian[1].any() else 0.5)

    @property
    def conditional_table(self) -> Table:
        """p(sample | branch) / p(sample | state): the metric that loses nothing behind a shortener.

        An MMSE filter's output estimates the newest symbol from the samples and the earlier ones,
        and leaves later symbols in its noise. Taking that noise for white costs little in one pass,
        but no prior could cancel them. The posterior of the newest symbol has no such loss (Rusek
        and Prlja, 2012). For a Gaussian symbol, it is this Gaussian with a larger first tap.
        """
        table, points = self.table, self.constellation.points
        if self.filter.length == 1 or table.grid.size or self.context:
            return table
        newest = ((points - points.mean()) / points.std())[self.trellis.symbols[:, 0]]
        tap, gaussian = np.mean(self.means * newest.conj()), table.gaussian.copy()
        excess = self.reference.noise / (abs(tap) ** 2 + TINY)
        gaussian[:2] += [(added := excess * tap * newest).real, added.imag]
        gaussian[2] /= 1 + excess
        gaussian[3] += power(newest) * (1 if table.gaussian[1].any() else 0.5)
        return table._replace(gaussian=gaussian)

    def describe(self) -> dict[str, Any]:
        front, snr_db = self.filter, 10 * math.log10(self.reference.signal / self.reference.noise)
        sizes = {"memory": self.memory, "delay": self.delay}
        fit = {**super().describe(), "detail": self.detail, "snr_db": snr_db}
        echoes = 0 if self.echoes is None else len(self.echoes.lags)
        return {**fit, **sizes, "filter_taps": front.length, "echo_taps": echoes}

    def equalised(self, observation: Observation) -> Equalised:
        signal = super().equalised(observation)
        if self.echoes is not None:
            symbols = observation.priors.symbols[:, 0]
            signal.values[:, : len(symbols)] -= self.echoes.of(symbols).T
        return signal

    def rows(self, values: Array, trust: Array) -> Array:
        """The log-likelihoods of equalised samples in a row, which are (parts, n)."""
        rows, span = np.empty((len(trust), self.trellis.branches), np.float32), (0, len(trust))
        if self.context is None:
            evaluate(self.trellis, self.table, values, trust, span, rows)
        else:
            kernel, shifts = ContextKernel.of(self.context, self.trellis), 0 * self.table.gaussian
            context.evaluate(self.trellis, kernel, (values, trust, shifts), 0, span, rows)
        return rows

    def branches(self, symbols: Array) -> Array:
        return self.trellis.branch_of(symbols)

    def expected(self, branches: Array) -> Array:
        return self.table.gaussian[: len(self.filter.kernel.weights)].take(branches, axis=1).T

    def regressors(self, branches: Array) -> Array:
        return self.branch_regressors.take(branches, axis=1).T

    def pilot_likelihoods(self, signal: Equalised, branches: Array) -> Array:
        rows = self.rows(signal.values, signal.trust[: TABLE_VALUES // self.trellis.branches])
        return rows[np.arange(len(rows)), branches[: len(rows)]]

    def surprise(self, signal: Equalised, branches: Array) -> tuple[float, float]:
        fits = self.pilot_likelihoods(signal, branches)
        drops, trust = np.minimum(self.fit.mean - fits, OUTLIER_LOSS), signal.trust[: len(fits)]
        return float(drops @ trust) / max(np.count_nonzero(trust), 1), self.fit.deviation

    def refined(self, change: Array, alignment: Alignment, pilots: int) -> "TrellisModel":
        table = Table(self.table.gaussian.copy(), *self.table[1:])
        table.gaussian[: len(change)] += change @ self.branch_regressors
        return replace(self, alignment=alignment, pilots=pilots, table=table, linear_state=None)

    def equalise(self, samples: Array) -> Array:
        """The front end's output for a payload, without tracking and with its far echoes."""
        rows = np.asarray(samples, self.filter.taps.dtype).reshape(-1, self.filter.antennas)
        count = len(rows) // self.filter.step
        signal = self.filter.apply(self.alignment, rows, 0, count)
        return signal.numbers(signal.values, slice(count))[:, 0]

    def log_likelihoods(self, equalised: Array) -> Array:
        """Shape (n, branches), for n samples of the front end's output, each without context."""
        samples = np.asarray(equalised, self.filter.taps.dtype)
        return self.table.log_likelihoods(self.trellis, samples)

    def picture(self) -> Array:
        """Points that show the likelihood when plotted in the complex plane.

        For real samples they trace the densities of up to 16 branches, of peak at most 1, over the
        equalised sample. For complex ones they are the branch means.
        """
        means = self.means
        if np.iscomplexobj(means):
            return means.astype(np.complex64)
        reach = 4 * math.sqrt(self.reference.noise)
        values = np.linspace(means.min() - reach, means.max() + reach, 256)
        densities = self.log_likelihoods(values)[:, :: max(len(means) // 16, 1)].T
        return (values + 1j * np.exp(densities - densities.max())).astype(np.complex64).ravel()

    def pack(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """The arrays and the settings of a model file. Their keys never change."""
        front, table = self.filter, self.table
        offset, gain, carrier_offset, bias, _ = self.alignment
        conjugate_taps = front.taps[:, :0] if front.conjugate_taps is None else front.conjugate_taps
        fields = {
            "front.taps": front.taps.ravel(), "front.mirror_taps": conjugate_taps.ravel(),
            "front.first": front.first, "front.cursor": front.cursor,
            "front.step": front.step, "front.noise": front.noise,
            "alignment.offset": complex(offset[0]), "alignment.gain": gain,
            "alignment.frequency": carrier_offset, "alignment.bias": complex(bias[0]),
            "metric.gaussian": table.gaussian, "metric.table": table.grid,
            "metric.tail_precision": table.tail_precision, "metric.tail_level": table.tail_level,
            "metric.corner": table.corner, "metric.spacing": table.spacing,
            "fit.mean": self.fit.mean, "fit.deviation": self.fit.deviation,
            "fit.pilots": self.pilots,
        }  # fmt: skip
        fields |= {f"reference.{key}": self.reference[i] for i, key in enumerate(_REFERENCE_KEYS)}
        for part in (self.echoes, self.network):
            entries = part if isinstance(part, dict) else part._asdict() if part else {}
            fields |= {f"{_PREFIXES.get(type(part))}.{key}": one for key, one in entries.items()}
        if front.antennas > 1:
            fields["antennas.offsets"] = offset
        if self.family is not None:
            fields |= {f"family.{key}": one for key, one in self.family._asdict().items()}
        arrays = {key: np.asarray(value) for key, value in fields.items()}
        return arrays, {"name": self.name, "detail": self.detail, "memory": self.memory}

    @classmethod
    def unpack(cls, stored: Stored) -> "TrellisModel":
        """Undo `pack`."""
        (arrays, settings, constellation, dtype), numbers = stored, stored.numbers
        trellis = Trellis(constellation.order, settings["memory"])
        antennas = max(np.size(arrays.get("antennas.offsets", 0)), 1)
        shape = (max(arrays["front.taps"].size // antennas, 1) * antennas,)
        nodes, conjugate_taps = arrays["metric.table"].shape[:2], None
        taps = stored.array("front.taps", shape, dtype).reshape(1, -1, antennas)
        if arrays["front.mirror_taps"].size:
            conjugate_taps = stored.array("front.mirror_taps", shape, dtype).reshape(taps.shape)
        timing = numbers("front", "first", "cursor", "step", kind=int)
        front = Filter(taps, conjugate_taps, *timing, *numbers("front", "noise"))
        gaussian = stored.array("metric.gaussian", (4, trellis.branches), np.float32)
        grid = stored.array("metric.table", (*nodes, trellis.branches), np.float32)
        precision, level, spacing = numbers("metric", "tail_precision", "tail_level", "spacing")
        (corner,) = numbers("metric", "corner", kind=complex)
        has_cells = len(nodes) == 2 and (nodes[1] == 0 or (nodes[1] > 1 and nodes[0] > 0))
        is_near = abs(corner) < _FARTHEST_CORNER * spacing
        if not (has_cells and is_near and front.step * antennas == settings["samples_per_item"]):
            raise ModelFileError("its arrays do not fit together")
        offset, gain, bias = numbers("alignment", "offset", "gain", "bias", kind=complex)
        offset, bias = (np.array([x if np.iscomplexobj(taps) else x.real]) for x in (offset, bias))
        if antennas > 1:
            offset = stored.array("antennas.offsets", (antennas,), offset.dtype)
        alignment = Alignment(offset, gain, numbers("alignment", "frequency")[0], bias)
        (pilots,) = numbers("fit", "pilots", kind=int)
        common = settings["name"], constellation, front, alignment, max(pilots, 1)
        table = Table(gaussian, precision, level, grid, corner, spacing)
        fit = Reference(*numbers("reference", *_REFERENCE_KEYS)), Fit(*numbers("fit", *Fit._fields))
        model = cls(*common, settings["detail"], _form_of(settings["detail"]), trellis, table, *fit)
        return replace(model, **_further_parts(stored, model))


def _form_of(detail: str) -> Form:
    """A model file has the form in words alone, as every release has written them."""
    means, _, noise = detail.partition(" means, ")
    forms = {"linear": Form.LINEAR_MEANS, "widely linear": Form.WIDELY_LINEAR_MEANS}
    return forms.get(means, Form.OTHER) | (
        Form.GAUSSIAN_NOISE if noise == "Gaussian noise" else Form.OTHER
    )


def _further_parts(stored: Stored, model: TrellisModel) -> dict[str, Any]:
    """Read whichever of `echoes`, `network` and `family` the file has."""
    arrays = stored.arrays
    branches = model.trellis.branches
    outputs = len(model.filter.kernel.weights)
    found: dict[str, Any] = {}

    def sizes(key: str, count: int) -> tuple[int, ...]:
        return (*arrays[key].shape, *[0] * count)[:count]

    def read(prefix: str, kind: Any, shapes: Shapes) -> Any:
        pairs = zip(kind._fields, shapes, strict=True)
        return kind(*(stored.array(f"{prefix}.{key}", shape, np.float32) for key, shape in pairs))

    def require(holds: Any) -> None:
        if not holds:
            raise ModelFileError("its arrays do not fit together")

    if "echoes.lags" in arrays:
        lags = stored.array("echoes.lags", sizes("echoes.lags", 1), int)
        require(len(lags) and np.all(np.diff([LEAST_LAG - 1, *lags, MAX_LAG]) > 0))
        shape = len(lags), model.constellation.order, outputs
        found["echoes"] = Echoes(lags, stored.array("echoes.responses", shape, np.float32))
    for name, prefix in (("network", "embedding"), ("family", "family")):
        if f"{prefix}.places" in arrays:
            parts, codes = sizes(f"{prefix}.hidden", 1)[0] - 1, arrays[f"{prefix}.code"].size - 1
            require(1 <= parts <= outputs and codes >= 0)
            units, dimensions = sizes(f"{prefix}.places", 2)
            shapes = Embedding.shapes(parts, units, dimensions, codes, branches)
            found[name] = read(prefix, Embedding, shapes)
    if "context.slopes" in arrays:
        units, inputs = sizes("context.slopes", 2)
        parts = arrays["context.scales"].size - inputs
        require(1 <= parts <= outputs and 1 <= inputs / parts <= context.MAX_CONTEXT)
        require(units > 0 and units % 2 == 0)
        shapes = ContextNetwork.shapes(parts, inputs // parts, units, branches)
        found["network"] = read("context", ContextNetwork, shapes)
    if weights := {key[7:]: one for key, one in arrays.items() if key.startswith("module.")}:
        found["network"] = weights
    return found


@lru_cache(16)
def regressors_of(constellation: Constellation, trellis: Trellis) -> Array:
    """Shape (columns, branches): the parts of each branch's centred points, of unit power."""
    centred = constellation.points - constellation.points.mean()
    parts = as_parts((centred / centred.std())[trellis.symbols])
    return np.array(parts.T / np.sqrt(np.mean(parts**2)), np.float32, order="C")
