"""The picture of `detect --plot`: what was learned, and the errors over time."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ...core.arrays import Array
from ...files.recording import FileError
from ..receiving.link import Link
from ..receiving.session import Piece
from .scoring import READINGS, Score

_SHOWN = 4000  # Items of a payload that are drawn.
_MOST_CURVES = 64


class DetectionPlot:
    """Keeps the start of the latest payload, to which the final model belongs, and draws it."""

    def __init__(self, path: Path, link: Link, score: Score | None) -> None:
        self._format = path.suffix[1:].lower() or "png"
        if self._format not in FigureCanvasBase.get_supported_filetypes():
            raise FileError(path, "names no picture format: end it in .png, .pdf or .svg")
        self._link, self._score = link, score
        self._kept: list[Piece] = []
        self._interval = max(link.length // READINGS, 1)
        intervals = link.length // self._interval + 1
        self._expected_errors = np.zeros(intervals)  # By the detector's own probabilities.
        self._symbol_counts = np.zeros(intervals)
        self._done = 0

    def add(self, piece: Piece) -> None:
        if piece.offset == 0:
            self._kept = []
        if piece.offset < _SHOWN:
            self._kept.append(piece)
        count = len(piece.samples)
        if len(piece.outputs) == 3:
            error_probability = 1 - piece.outputs[2].max(axis=-1).reshape(count, -1).mean(axis=1)
            bins, size = (self._done + np.arange(count)) // self._interval, len(self._symbol_counts)
            self._expected_errors += np.bincount(bins, error_probability, size)
            self._symbol_counts += np.bincount(bins, minlength=size)
        self._done += count

    def save(self, file: IO[bytes]) -> None:
        link = self._link
        model = link.receiver.trainer.model
        panels = 2 if self._score or self._symbol_counts.any() else 1
        figure = Figure(figsize=(6 * panels, 4.5), dpi=120, layout="constrained")
        left, *right = figure.subplots(1, panels, squeeze=False)[0]
        if link.name == "deepsic":
            _draw_llrs(left, np.concatenate([piece.outputs[1] for piece in self._kept]))
        else:
            values = model.equalise(np.concatenate([one.samples for one in self._kept])[:_SHOWN])
            values = values[np.isfinite(values)]
            if model.means.imag.any():
                _draw_plane(left, model, values)
            else:
                decided = np.concatenate([piece.outputs[0] for piece in self._kept])[:_SHOWN]
                _draw_curves(left, model, values.real, decided)
        for axes in right:
            self._draw_errors(axes)
        status = model.describe()
        figure.suptitle(
            f"{link.recording.path.name}: {link.name}, {status['model']} model, "
            f"SNR {status['snr_db']:.1f} dB",
            parse_math=False,
        )
        figure.savefig(file, format=self._format)

    def _draw_errors(self, axes: Axes) -> None:
        if self._score:
            rates, interval = self._score.readings, self._score.interval
            ser = self._score.summary(1)["ser"]
            axes.stairs(
                rates, interval * np.arange(len(rates) + 1), fill=True, alpha=0.6,
                label=f"counted: {ser:.2e} in all",
            )  # fmt: skip
        if self._symbol_counts.any():
            filled = self._symbol_counts > 0
            errors, symbols = self._expected_errors[filled], self._symbol_counts[filled]
            axes.stairs(
                errors / symbols, np.r_[0, symbols.cumsum()], baseline=None, color="C1",
                label=f"expected by the detector: {errors.sum() / symbols.sum():.2e}",
            )  # fmt: skip
        axes.set(title="Errors over time", xlabel="payload symbol", ylabel="symbol error rate")
        axes.set(xlim=(0, self._done), ylim=(0, max(1.25 * axes.get_ylim()[1], 1 / self._done)))
        axes.legend(loc="upper right")


def _draw_curves(axes: Axes, model: Any, values: Array, decided: Array) -> None:
    """Each branch's density, weighted by how often it was decided, over the samples' histogram."""
    means = model.means.real
    counts = np.bincount(model.trellis.branches_of(decided), minlength=len(means)) + 0.5
    grid = _span(values, means, 400)
    densities = np.exp(model.log_likelihoods(grid).astype(float))
    densities *= counts / counts.sum() / (densities.sum(axis=0) * (grid[1] - grid[0]) + 1e-300)
    axes.hist(values, grid[::5].tolist(), density=True, color="0.85", label="received")
    colours = _strongest_symbols(model)
    for branch in range(0, len(means), len(means) // _MOST_CURVES | 1):
        axes.plot(grid, densities[:, branch], color=f"C{colours[branch]}", linewidth=1)
    axes.plot(grid, densities.sum(axis=1), "k", linewidth=1.5, label="sum over the branches")
    axes.set(title=f"Learned likelihoods of {len(means)} branches", ylabel="density")
    axes.set_xlabel("sample after the front end (colour: a branch's strongest symbol)")
    axes.legend(loc="upper right")


def _draw_plane(axes: Axes, model: Any, values: Array) -> None:
    """The samples and the branch means over the greatest log-likelihood at each point."""
    means = model.means
    across, up = _span(values.real, means.real, 120), _span(values.imag, means.imag, 120)
    best = np.array([model.log_likelihoods(across + 1j * y).max(axis=1) for y in up])
    levels = axes.contourf(across, up, np.maximum(best - best.max(), -12), 12, cmap="Blues")
    axes.figure.colorbar(levels, ax=axes, label="greatest log-likelihood, relative")
    axes.plot(values.real, values.imag, ".", color="k", markersize=1.5, alpha=0.4, label="received")
    axes.plot(means.real, means.imag, "+", color="C1", markersize=4, label="branch means")
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]], xlabel="I after the front end", ylabel="Q")
    axes.set_title(f"Learned likelihoods of {len(means)} branches")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, markerscale=2)


def _draw_llrs(axes: Axes, llrs: Array) -> None:
    """DeepSIC learns posteriors, not likelihoods: show how far they part each user's bits."""
    reach = float(np.abs(llrs).max()) or 1.0
    for user in range(llrs.shape[1]):
        values = llrs[:, user].ravel()
        axes.hist(
            values, 61, range=(-reach, reach), histtype="step", log=True, label=f"user {user}"
        )
    axes.set(title="Learned log-likelihood ratios", xlabel="LLR of a bit", ylabel="bits")
    if llrs.shape[1] <= 10:
        axes.legend(loc="upper center", ncols=2)


def _span(values: Array, means: Array, points: int) -> Array:
    """Points across the means and all but the wildest values."""
    ends = np.r_[means, np.quantile(values, [0.001, 0.999]) if len(values) else []]
    margin = 0.1 * np.ptp(ends) or 1.0
    return np.linspace(ends.min() - margin, ends.max() + margin, points)


def _strongest_symbols(model: Any) -> Array:
    """For each branch, its symbol at the tap that moves the mean most."""
    symbols, order = model.trellis.symbols, model.trellis.order
    spreads = [np.bincount(column, model.means.real, order).var() for column in symbols.T]
    return symbols[:, np.argmax(spreads)]
