"""A detector as a user names it: `viterbinet:model=network,memory=3` or `my_module.detect`."""

import ast
import pkgutil
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import TrainingError
from .detectors import CODED_DETECTORS, ISI_DETECTORS, MEMORYLESS, MIMO_DETECTORS, check_options
from .scenario import Reception, Scenario

_WORDS = {"true": True, "false": False, "none": None}


class Choice:
    """A detector's name and options. `str` gives one spelling for all that mean the same."""

    def __init__(self, text: str) -> None:
        name, _, options = text.partition(":")
        self.name = name.strip() if "." in name else name.strip().lower()
        self.options: dict[str, Any] = {}
        for option in filter(str.strip, options.split(",")):
            key, equals, value = map(str.strip, option.partition("="))
            if not (equals and key.isidentifier()):
                raise ValueError(f"write detector options as NAME:OPTION=VALUE,..., not {text!r}")
            self.options[key] = value_of(value)

    def __str__(self) -> str:
        options = ",".join(f"{key}={value}" for key, value in sorted(self.options.items()))
        return f"{self.name}:{options}" if options else self.name

    def suited_to(self, scenario: Scenario) -> "Choice":
        """This choice, if there is such a detector for the scenario's channel."""
        known = _known(scenario.is_mimo, scenario.code is not None)
        names = [name for name in known if scenario.is_memoryless or name not in MEMORYLESS]
        if "." not in self.name and self.name not in names:
            kind = " with a code" if scenario.code else " with these users" * (self.name in known)
            raise ValueError(
                f"{scenario.channel}{kind} has no detector {self.name!r}: choose from "
                f"{', '.join(names)}, or name your own as MODULE.FUNCTION"
            )
        self._function(known)
        return self

    def detect(self, reception: Reception) -> Array:
        """The detector's symbol indices for the payload, or the bits of a coded one."""
        function = self._function(_known(reception.preamble.ndim > 1, reception.layout is not None))
        try:
            check_options(function, self.options)
            decisions = np.asarray(function(reception, **self.options))
        except TrainingError:
            raise
        except ValueError as error:
            raise ValueError(f"detector {self}: {error}") from error
        if decisions.shape != (shape := reception.decisions_shape):
            raise ValueError(f"detector {self} must return shape {shape}, not {decisions.shape}")
        return reception.constellation.symbols(f"the output of {self}", decisions)

    def _function(self, known: dict[str, Callable[..., Array]]) -> Callable[..., Array]:
        if "." not in self.name:
            return known[self.name]
        try:
            function = pkgutil.resolve_name(self.name)
        except (ImportError, AttributeError) as error:
            raise ValueError(f"detector {self.name} cannot be imported: {error}") from error
        if not callable(function):
            raise ValueError(f"detector {self.name} must be a function that takes a Reception")
        return function


def _known(is_mimo: bool, is_coded: bool) -> dict[str, Callable[..., Array]]:
    return CODED_DETECTORS if is_coded else MIMO_DETECTORS if is_mimo else ISI_DETECTORS


def value_of(text: str) -> Any:
    """A number, True, False or None where the text spells one, and else the text."""
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
