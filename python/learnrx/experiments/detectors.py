"""The detectors that a sweep can name, each a function from a `Reception` to decisions."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.isi import (
    BCJRNet,
    Likelihood,
    Trellis,
    ViterbiNet,
    bcjr,
    known_channel,
    least_squares_channel,
    viterbi,
)
from ..core.mimo import DeepSIC, MapDetector, SicDetector
from .coded import turbo, turbo_known
from .detnet import DetNet
from .multipath import joint_viterbi, mmse
from .sbrnn import Sbrnn
from .scenario import Reception

_DETNET_EXTRA_DATA = 100  # Training vectors for each one of the preamble, as in the paper.
_LIKELIHOODS_AT_ONCE = 1 << 22
_OVERLAP = 128  # Samples on each side of a stretch, when a payload's likelihoods are too many.


def check_options(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Refuse options that `function` does not take after its first argument."""
    _, *parameters = inspect.signature(function).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    names = [parameter.name for parameter in parameters]
    for option in sorted(options.keys() - names):
        known = f"its options are {', '.join(names)}" if names else "it has none"
        raise ValueError(f"it has no option {option!r}: {known}")


def _viterbi(frame: Reception, delay: int | None = None) -> Array:
    return _search(frame, *_told(frame), partial(viterbi, delay=delay))


def _optimum(frame: Reception) -> Array:
    """Viterbi that is told the impairments too."""
    if frame.noise == "poisson":
        return _viterbi(frame)
    trellis = Trellis(frame.constellation.order, frame.estimates.shape[1])
    truth = SimpleNamespace(
        log_likelihoods=partial(frame.channel.log_likelihoods, constellation=frame.constellation)
    )
    return _search(frame, trellis, [truth], viterbi)


def _viterbi_ls(frame: Reception, memory: int | None = None, delay: int | None = None) -> Array:
    return _search(frame, *_estimated(frame, memory), partial(viterbi, delay=delay))


def _bcjr(frame: Reception) -> Array:
    return _search(frame, *_told(frame), _most_probable)


def _bcjr_ls(frame: Reception, memory: int | None = None) -> Array:
    return _search(frame, *_estimated(frame, memory), _most_probable)


def _most_probable(log_likelihoods: Array, trellis: Trellis) -> Array:
    return bcjr(log_likelihoods, trellis).argmax(axis=1)


def _told(frame: Reception) -> tuple[Trellis, Sequence[Likelihood]]:
    trellis = Trellis(frame.constellation.order, frame.estimates.shape[1])
    return trellis, [
        known_channel(frame.constellation, taps, frame.noise, frame.noise_variance, frame.dark_rate)
        for taps in frame.estimates
    ]


def _estimated(frame: Reception, memory: int | None) -> tuple[Trellis, Sequence[Likelihood]]:
    memory = frame.estimates.shape[1] if memory is None else memory
    trellis = Trellis(frame.constellation.order, memory)
    pilots = frame.samples[: len(frame.preamble)]
    return trellis, [
        least_squares_channel(frame.constellation, memory, pilots, frame.preamble, frame.noise)
    ]


def _search(
    frame: Reception,
    trellis: Trellis,
    models: Sequence[Likelihood],
    algorithm: Callable[[Array, Trellis], Array],
) -> Array:
    """Run `algorithm` over the payload, with each of `models` for an equal part of it."""
    samples = frame.payload
    model_of = np.arange(len(samples)) * len(models) // len(samples)
    stretch = _LIKELIHOODS_AT_ONCE // trellis.branches
    decisions = []
    for start in range(0, len(samples), stretch):
        seen = slice(max(start - _OVERLAP, 0), start + stretch + _OVERLAP)
        used, firsts = np.unique(model_of[seen], return_index=True)
        parts = zip(used, np.split(samples[seen], firsts[1:]), strict=True)
        rows = np.concatenate([models[index].log_likelihoods(part) for index, part in parts])
        if start == 0 and (state := trellis.state_after(frame.preamble)) >= 0:
            rows[0, np.arange(trellis.branches) % trellis.states != state] = -np.inf
        decisions.append(algorithm(rows, trellis)[start - seen.start :][:stretch])
    return np.concatenate(decisions)


def _learned_trellis(kind: type, frame: Reception, /, **options: Any) -> Array:
    usual = {"memory": frame.estimates.shape[1], "input_type": frame.input_type}
    if frame.estimates.ndim > 2:
        if frame.preamble.shape[1] > 1:
            raise ValueError("it detects one user: use deepsic")
        usual |= {"memory": _memory(frame), "antennas": frame.estimates.shape[1]}
    detector = _built(kind, frame, options, **usual)
    key = ("likelihood", repr(sorted(options.items())))
    if twin := frame.shared.get(key):  # ViterbiNet and BCJRNet learn the very same model.
        detector.fitted, detector._lead = twin.fitted, twin._lead
    else:
        frame.shared[key] = detector.fit(frame.samples, frame.preamble)
    return _detected(detector, frame)


def _detected(detector: Any, frame: Reception) -> Array:
    symbols = detector.detect(frame.with_tail[len(frame.preamble) :])
    return symbols[: len(frame.payload)].reshape(frame.decisions_shape)


def _memory(frame: Reception) -> int:
    """That of a MIMO channel. A pulse between two samples shows in four more."""
    return np.atleast_3d(frame.estimates[0]).shape[2] + 4 * np.any(
        frame.channel.transmitters.delays % 1
    )


def _sbrnn(frame: Reception, **options: Any) -> Array:
    network = _built(Sbrnn, frame, options)
    return network.fit(frame.samples[: len(frame.preamble)], frame.preamble).detect(frame.payload)


def _map(frame: Reception) -> Array:
    return _with_matrix(MapDetector, frame)


def _sic(frame: Reception, iterations: int = 5) -> Array:
    return _with_matrix(SicDetector, frame, iterations=iterations)


def _map_ls(frame: Reception) -> Array:
    return _with_least_squares(MapDetector, frame)


def _sic_ls(frame: Reception, iterations: int = 5) -> Array:
    return _with_least_squares(SicDetector, frame, iterations=iterations)


def _with_matrix(kind: type, frame: Reception, **options: Any) -> Array:
    options |= _shape(frame) | {"noise": frame.noise, "noise_variance": frame.noise_variance}
    return np.concatenate(
        [
            kind(frame.constellation, matrix=matrix, **options).detect(part)
            for part, matrix in frame.parts()
        ]
    )


def _with_least_squares(kind: type, frame: Reception, **options: Any) -> Array:
    detector = kind(frame.constellation, noise=frame.noise, **_shape(frame), **options)
    return detector.fit(frame.samples, frame.preamble).detect(frame.payload)


def _deepsic(frame: Reception, **options: Any) -> Array:
    detector = _built(DeepSIC, frame, options, memory=_memory(frame), **_shape(frame))
    return _detected(detector.fit(frame.samples, frame.preamble), frame)


def _shape(frame: Reception) -> dict[str, Any]:
    antennas, users = frame.estimates.shape[1:3]
    return {"users": users, "antennas": antennas, "input_type": frame.input_type}


def _detnet(frame: Reception, vectors: int | None = None, **options: Any) -> Array:
    if frame.noise != "gaussian":
        raise ValueError("it is made for Gaussian noise: leave it out on a Poisson channel")
    network = _built(DetNet, frame, options)
    if vectors is None:
        vectors = _DETNET_EXTRA_DATA * len(frame.preamble)
    network.fit(frame.estimates, frame.noise_variance, vectors)
    return np.concatenate([network.detect(part, matrix) for part, matrix in frame.parts()])


def _built(kind: type, frame: Reception, options: dict[str, Any], **usual: Any) -> Any:
    """A detector for `frame`, with the user's `options` in place of the `usual` ones."""
    check_options(kind, options)
    return kind(frame.constellation, **{"seed": frame.seed} | usual | options)


ISI_DETECTORS: dict[str, Callable[..., Array]] = {
    "viterbi": _viterbi,
    "bcjr": _bcjr,
    "optimum": _optimum,
    "viterbi_ls": _viterbi_ls,
    "bcjr_ls": _bcjr_ls,
    "viterbinet": partial(_learned_trellis, ViterbiNet),
    "bcjrnet": partial(_learned_trellis, BCJRNet),
    "sbrnn": _sbrnn,
}
MIMO_DETECTORS: dict[str, Callable[..., Array]] = {
    "map": _map,
    "sic": _sic,
    "map_ls": _map_ls,
    "sic_ls": _sic_ls,
    "deepsic": _deepsic,
    "detnet": _detnet,
    "viterbi": joint_viterbi,
    "mmse": mmse,
    "viterbinet": ISI_DETECTORS["viterbinet"],
    "bcjrnet": ISI_DETECTORS["bcjrnet"],
}
MEMORYLESS = ("map", "sic", "map_ls", "sic_ls", "detnet")  # They take no taps, delays or offsets.
CODED_DETECTORS: dict[str, Callable[..., Array]] = {"turbo": turbo, "turbo_known": turbo_known}
