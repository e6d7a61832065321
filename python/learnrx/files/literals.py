"""Bits that are typed in place of a file's name, such as 0x1ACFFC1D or 0b0110."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.constellation import Constellation
from .recording import FileError, Recording, from_table


def is_literal(name: str | Path) -> bool:
    """Whether `name` looks like typed bits. A file of that name comes first."""
    return bool(re.fullmatch(r"\s*0[xXbB][\w\s,:]*", str(name))) and not os.path.lexists(name)


def literal_symbols(text: str, constellation: Constellation) -> Recording:
    """The symbols that the bits spell, most significant first. Leading zeros count."""
    path, bits = Path(text), ""
    prefix = text.strip()[:2].lower()
    width, kind = (4, "hexadecimal") if prefix == "0x" else (1, "binary")
    groups = re.findall(r"[^\s,:]+", text.lower())
    if width > 1 and len(groups) > 1 and any(re.fullmatch(r"0x\w", group) for group in groups):
        raise FileError(path, "is ambiguous: write each byte with two digits, as in 0x0A")
    for digit in "".join(group.removeprefix(prefix) for group in groups).replace("_", ""):
        if digit not in "0123456789abcdef"[: 1 << width]:
            raise FileError(path, f"is no file, and {digit!r} is no {kind} digit")
        bits += f"{int(digit, 16):0{width}b}"
    each = constellation.bits_per_symbol
    if constellation.order != 1 << each:
        raise FileError(
            path, f"is bits, which do not spell {constellation.order} points: give a file"
        )
    if not bits or len(bits) % each:
        raise FileError(path, f"has {len(bits)} bits, which make no whole symbols of {each}")
    symbols = [int(bits[at : at + each], 2) for at in range(0, len(bits), each)]
    return replace(
        from_table(path, "text", np.array(symbols, np.uint8)[:, None], 0), shapeless=True
    )
