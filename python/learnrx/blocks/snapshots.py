"""What a detector has learned, as arrays to plot. docs/blocks-link.md lists their keys."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..core.arrays import TINY, Array, power, real_matrix
from ..core.front_end import Equalised
from ..core.likelihoods.ordered_probit import FAR
from ..core.models.base import Model
from ..core.models.multipath import MultipathModel
from ..core.models.multiuser import DeepSicModel, LinearModel
from ..core.models.trellis import TrellisModel
from ..core.observation import Observation, Priors
from ..core.trellis import longest_memory

Snapshot = dict[str, Array]

MAX_SHOWN = 8  # Users, and antennas.
_PILOTS = 4096  # The latest ones of a preamble. Several users share them out.
_MANY = 200  # So many pilots show how far the samples reach.
_NODES = 384  # Along a curve.
_CURVES = 16  # Further branches are summed over their oldest symbols.
_SPREAD = 2.0  # Deviations of the noise from a mean to its circle, or to the edge of its band.


def snapshot(model: Model, preamble: Observation | None) -> Snapshot:
    """The model, and the pilots of `preamble` as it sees them."""
    values = np.empty((0, len(model.filter.kernel.weights)))
    symbols = np.empty((0, model.users), np.uint8)
    if preamble is not None:
        signal = model.equalised(preamble)
        if isinstance(model, MultipathModel):
            _cancel_echoes(model, signal, preamble.priors)
        valid = np.flatnonzero(signal.trust >= 1)[-_PILOTS // min(model.users, 4) :]
        values, symbols = signal.values.T[valid].astype(float), preamble.priors.symbols[valid]
    if isinstance(model, MultipathModel):
        model = _strongest_taps(model)
    common = {"points": model.constellation.points, "symbols": symbols.T[:MAX_SHOWN]}
    if isinstance(model, TrellisModel):
        return common | _branches(model, values) | _taps(model)
    assert isinstance(model, LinearModel)
    drawn = np.random.default_rng(0).integers(model.constellation.order, size=(1024, model.users))
    sent = model.regressors(symbols if len(symbols) else drawn)
    antennas = model if isinstance(model, DeepSicModel) else DeepSicModel.beyond(model)
    return common | _users(antennas, values, drawn) | _responses(antennas, values, sent)


def _strongest_taps(model: MultipathModel) -> DeepSicModel:
    """The memoryless model that has each user's strongest tap alone."""
    lags = power(model.taps).sum(axis=(0, 3)).argmax(axis=1)
    taps = model.taps[:, np.arange(model.users), lags, : 1 + model.constellation.is_complex]
    return DeepSicModel.beyond(replace(model, matrix=taps.reshape(len(taps), -1)))


def _cancel_echoes(model: MultipathModel, signal: Equalised, pilots: Priors) -> None:
    """Leave the noise as it came, on what the strongest taps of synchronised users would give."""
    symbols, plain = pilots.last_branches(model.memory, _PILOTS), _strongest_taps(model)
    known = slice(len(pilots) - len(symbols), len(pilots))
    signal.values[:, known] += (plain.expected(pilots.symbols[known]) - model.expected(symbols)).T
    signal.trust[: known.start] = 0


def _branches(model: TrellisModel, values: Array) -> Snapshot:
    """Each branch's density or, in the complex plane, its mean and spread."""
    means, order = model.means, model.constellation.order
    deviations = np.sqrt(0.5 / np.maximum(model.table.gaussian[2], TINY))
    if means.imag.any():
        samples = values[:, 0] + 1j * values[:, 1]
        return {"samples": samples[None], "means": means[None], "radii": _SPREAD * deviations[None]}
    grid = _grid(means.real, deviations, values[:, 0], _NODES)
    densities = np.exp(model.log_likelihoods(grid)).T
    curves = order ** min(max(longest_memory(order, _CURVES), 1), model.memory)
    densities = densities.reshape(curves, -1, len(grid)).mean(axis=1)
    return {"samples": values.T[:1], "grid": grid[None], "likelihoods": densities[None]}


def _taps(model: TrellisModel) -> Snapshot:
    """The front end's filter at its main antenna, and the linear channel nearest to the means."""
    front, points = model.filter, model.constellation.points
    sent = (points - points.mean())[model.trellis.symbols]
    return {
        "taps": sent.conj().T @ model.means / (np.abs(sent) ** 2).sum(axis=0),
        "filter": front.taps[0, :, power(front.taps[0]).sum(axis=0).argmax()],
        "filter_times": (front.first + np.arange(front.length)) / front.step,
    }


def _users(model: DeepSicModel, values: Array, drawn: Array) -> Snapshot:
    """Each user after an unbiased linear MMSE equaliser, and what the model predicts there.

    The prediction is a Gaussian mixture over the symbols `drawn`.
    """
    matrix, points, users = model.matrix, model.constellation.points, min(model.users, MAX_SHOWN)
    parts = matrix.shape[1] // model.users
    loading: Array = model.misfit * parts / points.var() * np.eye(matrix.shape[1])
    weights = np.linalg.pinv(matrix.T @ matrix + loading, hermitian=True) @ matrix.T
    weights = (weights / (np.diag(weights @ matrix)[:, None] + TINY))[: users * parts]
    mean, variance = _moments(model, model.regressors(drawn), values)
    centres: Array = mean @ weights.T
    variances: Array = variance @ weights.T**2
    samples = values @ weights.T
    shares = np.eye(len(points))[drawn.T[:users]]  # (users, drawn, points).
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    if parts == 2:
        centres, variances = centres.view(complex).T, (variances[:, ::2] + variances[:, 1::2]).T
        means = np.einsum("un,unp->up", centres, shares)
        powers = np.einsum("un,unp->up", np.abs(centres) ** 2 + variances, shares)
        radii = _SPREAD * np.sqrt(np.maximum(powers - np.abs(means) ** 2, 0) / 2)
        return {"samples": samples.view(complex).T, "means": means, "radii": radii}
    grids, likelihoods = [], []
    for user, share in enumerate(shares):
        centre, deviation = centres[:, user], np.sqrt(variances[:, user])
        grids.append(grid := _grid(centre, deviation, samples[:, user], _NODES // 2))
        deviation = np.maximum(deviation, grid[1] - grid[0])
        distances = ((grid[:, None] - centre) / deviation).astype(np.float32)
        densities = np.exp(-np.minimum(distances**2 / 2, 50)) / deviation / math.sqrt(2 * math.pi)
        likelihoods.append((densities @ share).T)
    return {"samples": samples.T, "grid": np.array(grids), "likelihoods": np.array(likelihoods)}


def _responses(model: DeepSicModel, values: Array, sent: Array) -> Snapshot:
    """The matrix, and each antenna's real part over its weighted sum of the points `sent`."""
    distortion = model.curves or model.probit
    mixing = distortion.mixing if distortion else model.matrix
    middle, rows = sent.mean(axis=0), range(0, len(mixing), model.parts)[:MAX_SHOWN]
    sums, received, responses = [], [], []
    for row in rows:
        total = (sent - middle) @ mixing[row]
        grid = np.linspace(total.min(), total.max(), _NODES // 2)
        line = middle + np.outer(grid, mixing[row] / (mixing[row] @ mixing[row] + TINY))
        band = _band(model, row, line, values)
        width, height = np.abs(grid).max() + TINY, np.abs(band).max() + TINY
        sums.append(total[: len(values)] / width)
        received.append(values[:, row] / height)
        responses.append([grid / width, *band / height])
    channel = np.linalg.pinv(real_matrix(model.whitener)) @ mixing
    energies = (channel**2).reshape(len(model.whitener), model.parts, model.users, -1)
    magnitudes = np.sqrt(energies.sum(axis=(1, 3)))
    return {
        "matrix": magnitudes / (magnitudes.max() + TINY),
        "sums": np.array(sums),
        "received": np.array(received),
        "response": np.array(responses),
    }


def _moments(model: DeepSicModel, sent: Array, values: Array) -> tuple[Array, Array]:
    """The mean and the variance of each part of the whitened samples."""
    if model.curves:
        return model.curves.moments(sent, model.parts)
    mean = sent @ model.matrix.T
    variance = np.full_like(mean, model.misfit)
    for row in range(mean.shape[1] if model.probit else 0):
        signal, thresholds, levels = _bins(model.probit, row, sent, values)
        grid = np.linspace(signal.min(), signal.max(), _NODES // 2)
        chances = np.diff(ndtr(thresholds - grid[:, None]), prepend=0, append=1)
        first, second = chances @ levels, chances @ levels**2
        mean[:, row] = np.interp(signal, grid, first)
        variance[:, row] = np.interp(signal, grid, np.maximum(second - first**2, 0))
    return mean, variance


def _band(model: DeepSicModel, row: int, sent: Array, values: Array) -> Array:
    """One part's sample with noise of −`_SPREAD`, 0 and `_SPREAD` deviations: shape (3, n)."""
    noise = _SPREAD * np.array([[-1], [0], [1]])
    if model.probit:
        signal, thresholds, levels = _bins(model.probit, row, sent, values)
        return levels[np.searchsorted(thresholds, signal + noise)]
    mean, variance = _moments(model, sent, values)
    return mean[:, row] + noise * np.sqrt(variance[:, row])


def _bins(probit: Any, row: int, sent: Array, values: Array) -> tuple[Array, Array, Array]:
    """One part's signal before the noise, its bins' thresholds, and the mean sample in each."""
    used = probit.edges[row] < FAR
    edges, samples = probit.edges[row, used], values[:, row]
    bins, ends = np.searchsorted(edges, samples), np.r_[edges[:1], edges, edges[-1:]]
    counts, totals = (np.bincount(bins, each, len(edges) + 1) for each in (None, samples))
    middles = (ends[1:] + ends[:-1]) / 2 if len(edges) else 0
    levels = np.where(counts > 0, totals / np.maximum(counts, 1), middles)
    return probit.scale[row] * (sent @ probit.mixing[row]), probit.thresholds[row, used], levels


def _grid(means: Array, deviations: Array, samples: Array, nodes: int) -> Array:
    """Even steps over nearly all of these Gaussians and samples."""
    low, high = np.quantile(means - 4 * deviations, 0.02), np.quantile(means + 4 * deviations, 0.98)
    if len(samples) >= _MANY:  # Beyond them a model has learned nothing, such as counts below 0.
        least, few, most, greatest = np.quantile(samples, [0, 0.02, 0.98, 1])
        low, high = np.clip(low, least, few), np.clip(high, most, greatest)
    ends = np.r_[low, high, means]
    margin = 0.03 * np.ptp(ends) or 1.0
    return np.linspace(ends.min() - margin, ends.max() + margin, nodes)
