"""The options that describe a packet code, for `detect` and `sweep`."""

import argparse
import inspect
from collections.abc import Callable
from typing import Any

from ..core.checks import one_of
from ..core.coding.packets import PacketCode
from ..experiments.choice import value_of

_OPTIONS = tuple(inspect.signature(PacketCode).parameters)


def add_code_argument(add: Callable[..., Any]) -> None:
    add(
        "--code",
        nargs="*",
        metavar="NAME=VALUE",
        help="the payloads are packets with a convolutional code, by default k=7 polys=109,79 "
        f"mode=terminated crc=crc32. The names are {', '.join(_OPTIONS)}",
    )


def code_of(arguments: argparse.Namespace) -> PacketCode | None:
    if (words := getattr(arguments, "code", None)) is None:
        return None
    options: dict[str, Any] = {}
    for word in " ".join(words).split():
        name, equals, value = word.partition("=")
        if not equals:
            raise ValueError(f"--code takes NAME=VALUE, such as polys=109,79, not {word!r}")
        name = one_of("a NAME of --code", name.replace("-", "_"), _OPTIONS)
        options[name] = value if name == "puncture" else value_of(value)
    return PacketCode(**options)
