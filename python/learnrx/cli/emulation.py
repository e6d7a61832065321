"""The options that describe emulated channels, for `sweep` and `train`."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..core.channels import NAMED_IMPAIRMENTS, Impairments, exponential_matrix, exponential_taps
from ..core.channels.mimo import MAX_TAPS
from ..core.channels.variation import gaussian
from ..core.checks import one_of, whole_number
from ..core.constellation import Constellation
from ..experiments.choice import value_of
from ..experiments.scenario import CHANNELS, Scenario
from .coding import code_of

LISTS = "A LIST is numbers, or ranges FIRST:LAST:STEP, between spaces or commas."

_MAX_VALUES = 1000
_PACKET_BYTES = 250
_DRAWS = 20  # Of random taps. Each user has unit energy, over all antennas.


def add_isi_arguments(add: Callable[..., Any]) -> None:
    add("--gamma", nargs="+", metavar="LIST", help="a channel for each tap decay (default: 0.5)")
    add(
        "--taps",
        action="append",
        help="such as 1,0.5j,0.2; repeat it for several channels, or each user",
    )
    add(
        "--impairments",
        nargs="+",
        default=[],
        metavar="WHAT",
        help=f"any of {', '.join(NAMED_IMPAIRMENTS)}, or NAME=VALUE for "
        + ", ".join(field.name for field in fields(Impairments)),
    )


def scenario_of(arguments: argparse.Namespace) -> Scenario:
    channel = one_of("CHANNEL", arguments.channel.replace("-", "_"), CHANNELS)
    constellation = arguments.constellation
    if constellation is not None and "," in constellation:
        constellation = _row("--constellation", constellation)
    code, length = code_of(arguments), arguments.payload_length
    points = Constellation(constellation or "bpsk")
    if code is None:
        _refuse(arguments, ("packet_bytes",), "a sweep without --code")
    elif isinstance(length, float):  # It was typed: the default is a whole number.
        _refuse(arguments, ("packet_bytes",), "--payload-length")
    else:
        size = arguments.packet_bytes
        length = code.payload_length(points, _PACKET_BYTES if size is None else size)
    given = {name: getattr(arguments, name, None) for name in ("delays", "carrier_offsets")}
    users: dict[str, Any] = {
        name: numbers_of(_flag(name), one) for name, one in given.items() if one
    }
    is_complex = points.is_complex or "carrier_offsets" in users
    return Scenario(
        channel,
        _multiuser(arguments, is_complex) if channel.startswith("mimo") else _taps(arguments),
        constellation=constellation,
        impairments=_impairments(arguments.impairments),
        payload_length=length,
        seed=arguments.seed,
        code=code,
        **users,
    )


def _taps(arguments: argparse.Namespace) -> list[Any]:
    _refuse(
        arguments, ("users", "antennas", "matrix", "delays", "carrier_offsets"), "an ISI channel"
    )
    if arguments.taps:
        _refuse(arguments, ("gamma", "memory"), "--taps")
        return [_row("--taps", text) for text in arguments.taps]
    memory = 4 if arguments.memory is None else arguments.memory
    return [exponential_taps(x, memory) for x in numbers_of("--gamma", arguments.gamma or ["0.5"])]


def _multiuser(arguments: argparse.Namespace, is_complex: bool) -> list[Any]:
    """Matrices, or those times each user's --taps, or random taps of that --memory."""
    _refuse(arguments, ("gamma",), "a MIMO channel")
    matrices = _matrices(arguments)
    if arguments.memory is not None:
        _refuse(arguments, ("matrix", "taps"), "the random taps of --memory")
        memory = whole_number("--memory", arguments.memory, 1, MAX_TAPS)
        rng, shape = (
            np.random.default_rng(whole_number("--seed", arguments.seed)),
            matrices[0].shape,
        )
        taps = gaussian(rng, (_DRAWS, *shape, memory), is_complex)
        taps = abs(taps) if arguments.channel.endswith("poisson") else taps
        return list(taps / np.linalg.norm(taps, axis=(1, 3), keepdims=True))
    if not arguments.taps:
        return matrices
    rows = [_row("--taps", text) for text in arguments.taps]
    if {len(row) for matrix in matrices for row in matrix} != {len(rows)}:
        raise ValueError("on a MIMO channel, give --taps once for each user")
    echoes = [row + [0] * (max(map(len, rows)) - len(row)) for row in rows]
    return [np.array(matrix)[..., None] * echoes for matrix in matrices]


def _matrices(arguments: argparse.Namespace) -> list[Any]:
    if arguments.matrix:
        _refuse(arguments, ("users", "antennas"), "--matrix")
        rows = (re.split(r";|\]\s*,?\s*\[", text.strip("; ")) for text in arguments.matrix)
        return [[_row("--matrix", row) for row in matrix] for matrix in rows]
    users = 4 if arguments.users is None else arguments.users
    return [exponential_matrix(users if arguments.antennas is None else arguments.antennas, users)]


def _refuse(arguments: argparse.Namespace, options: Sequence[str], other: str) -> None:
    for option in options:
        if getattr(arguments, option, None) is not None:
            raise ValueError(f"{_flag(option)} does not go with {other}: leave it out")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _impairments(words: Sequence[str]) -> Impairments:
    """Named impairments added up, and then the values that were given one by one."""
    usual = vars(Impairments())
    named: dict[str, Any] = {}
    given: dict[str, Any] = {}
    for word in _words(words):
        name, equals, value = word.partition("=")
        name = name.replace("-", "_")
        if equals:
            given[one_of("an impairment's NAME", name, usual)] = value_of(value)
        else:
            preset = vars(NAMED_IMPAIRMENTS[one_of("--impairments", name, NAMED_IMPAIRMENTS)])
            named |= {key: value for key, value in preset.items() if value != usual[key]}
    return Impairments(**named | given)


def numbers_of(option: str, words: Sequence[str]) -> list[float]:
    numbers: list[float] = []
    for word in _words(words):
        try:
            parts = [float(part) for part in word.split(":")]
        except ValueError:
            parts = []
        if len(parts) not in (1, 3) or not all(map(math.isfinite, parts)):
            raise ValueError(f"{option} takes numbers or FIRST:LAST:STEP, not {word!r}")
        numbers += parts if len(parts) == 1 else _range(f"{option} {word}", *parts)
    return numbers


def _range(name: str, first: float, last: float, step: float) -> list[float]:
    steps = round((last - first) / step, 9) if step else 0
    if not 1 <= steps < _MAX_VALUES:
        raise ValueError(
            f"{name} must be FIRST:LAST:STEP, in that order, and give 2 to {_MAX_VALUES} values"
        )
    return [round(first + n * step, 9) for n in range(int(steps) + 1)]


def _row(option: str, text: str) -> list[complex]:
    """Real or complex numbers between commas or spaces."""
    joined = re.sub(r"\s+([+-])\s+", r"\1", text)
    try:
        return [complex(re.sub("i$", "j", word)) for word in _words([joined])]
    except ValueError:
        raise ValueError(f"{option} takes numbers such as 1,-0.5,0.2+0.1j, not {text!r}") from None


def _words(texts: Sequence[str]) -> list[str]:
    return re.findall(r"[^\s,\[\]()]+", " ".join(texts).replace("−", "-"))
