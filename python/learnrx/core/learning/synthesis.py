"""Making up pilots, where the preamble can tell the channel's taps but not teach a filter.

A few taps need far fewer pilots than the filter that undoes them, and they may be as regular as a
run of 0xAA before a sync word. So the taps are fitted, and random symbols are sent through them.
"""

import numpy as np

from ..arrays import NOISE_FLOOR, Array, chance_limit, least_squares, power
from ..front_end.acquisition import Acquired
from ..front_end.antennas import spatial_whitener
from ..observation import Priors

_ENOUGH = 200  # Different pilots an antenna, from which a filter is learned about as well directly.
_SYMBOLS = 2048, 8192  # That are made up: for each antenna, and at most.
_LAGS = np.arange(-4, 9)  # Symbols around the strongest tap.
_PILOTS_A_TAP = 3
_RIDGE = 1e-6


def synthesise(acquired: Acquired, points: Array, memory: int) -> Acquired | None:
    """Made-up pilots, or None if the real ones do, or show no tap that needs a filter."""
    (samples, observation, _, peak), priors = acquired, acquired.observation.priors
    different = priors.different
    if different >= _ENOUGH * (antennas := samples.shape[2]) or priors.joint is not None:
        return None
    step, lags = observation.step, _LAGS[np.argsort(abs(_LAGS - 1.4))][: different // _PILOTS_A_TAP]
    if len(lags) <= memory:
        return None
    positions, symbols, _ = priors.branch_weights(np.ptp(lags) + 1)
    first = observation.margin + peak // step + lags.min()
    rows = np.concatenate(acquired.rows[:, first + positions])
    design = np.tile(np.c_[points[symbols], np.ones(len(symbols))], (len(samples), 1))
    is_valid = ~np.isnan(rows).any(axis=1)
    if is_valid.sum() < _PILOTS_A_TAP * len(lags):
        return None
    design, rows = design[is_valid], rows[is_valid]
    # Noise is taken to be white but for what the antennas share, which is an interferer's.
    residual = rows - design @ least_squares(design, rows, np.ones(len(rows)))
    whitener = np.kron(np.eye(step), spatial_whitener(residual.reshape(-1, antennas)))
    taps, noise = _sparse_fit(design, rows @ whitener)
    kept = np.flatnonzero(taps[:-1].any(axis=1))
    if not len(kept) or np.ptp(kept) < (memory if antennas == 1 else 1):
        return None

    rng, margin = np.random.default_rng(0), observation.margin
    count = min(_SYMBOLS[0] * antennas, _SYMBOLS[1])
    sent = rng.integers(len(points), size=count + 2 * margin)
    shifts = peak // step + lags.min() + np.arange(len(lags))
    made = (
        np.column_stack([np.roll(points[sent], shift) for shift in shifts]) @ taps[:-1] + taps[-1]
    )
    draws = rng.normal(size=(*made.shape, 2))
    made += np.sqrt(noise) * (draws @ [1, 1j] / 2**0.5 if np.iscomplexobj(made) else draws[..., 0])
    known = Priors.known(sent[margin:][:count], len(points))
    made = (made @ np.linalg.inv(whitener)).reshape(-1, antennas) * acquired.is_live
    return acquired._replace(
        samples=made[None], observation=observation._replace(samples=made, priors=known)
    )


def _sparse_fit(design: Array, rows: Array) -> tuple[Array, Array]:
    """Taps by backward elimination, and the noise that a payload would show around them."""
    kept, parts = np.arange(design.shape[1]), 1 + np.iscomplexobj(rows)
    while True:
        columns = design[:, kept]
        inverse = np.linalg.inv(columns.conj().T @ columns + _RIDGE * np.eye(len(kept)))
        found = inverse @ (columns.conj().T @ rows)
        noise = power(rows - columns @ found).sum(axis=0) / (len(rows) - len(kept)) + NOISE_FLOOR
        evidence = parts * (power(found) @ (1 / noise)) / inverse.diagonal().real
        if len(kept) == 1 or evidence[:-1].min() > chance_limit(parts * len(noise)):
            break
        kept = np.delete(kept, evidence[:-1].argmin())
    taps = np.zeros((design.shape[1], rows.shape[1]), found.dtype)
    taps[kept] = found
    return taps, noise * (1 + inverse.diagonal().real @ power(columns).mean(axis=0))
