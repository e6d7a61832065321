"""Putting a detector's model into a file, and checking that a stored one suits a detector."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import NOISE_FLOOR, Array
from ..constellation import Constellation
from ..errors import ModelFileError
from ..learning.labels import warning_for
from ..models.base import Stored
from . import model_file
from .algorithm import Algorithm, M


def write_model(detector: Algorithm[Any], model: Any, path: str | Path) -> None:
    arrays, settings = model.pack()
    arrays["constellation"] = model.constellation.points
    if detector.step != detector.samples_per_symbol:
        settings["samples_per_symbol"] = detector.samples_per_symbol
    model_file.write(path, arrays, settings | _identity(detector))


def read_model(detector: Algorithm[M], path: str | Path) -> M:
    arrays, settings = model_file.read(path)
    try:
        for key, wanted in _identity(detector).items():
            if settings[key] != wanted:
                cause = ": check antennas and samples_per_symbol" * (key == "samples_per_item")
                raise ModelFileError(f"its {key} is {settings[key]}, not {wanted}{cause}")
        sent = _in_order_of(detector.constellation, arrays.pop("constellation"))
        model: Any = detector.unpack(Stored(arrays, settings, sent, detector.sample_type))
        return replace(model, warning=warning_for(detector.constellation, sent))
    except ModelFileError as error:
        raise ModelFileError(f"{path} does not suit this detector: {error}") from None
    except KeyError as error:
        raise ModelFileError(f"{path} is damaged: {error} is missing") from None


def _in_order_of(ours: Constellation, points: Array) -> Constellation:
    """The constellation as a model has it, which may have learned another order."""
    order = ours.nearest(points) if points.shape == ours.points.shape else np.empty(0, int)
    if len(set(order)) < ours.order or not np.allclose(
        points, ours.points[order], atol=NOISE_FLOOR
    ):
        raise ModelFileError("it was trained for another constellation")
    return ours if np.all(np.diff(order) == 1) else Constellation(ours.points[order])


def _identity(detector: Algorithm[Any]) -> dict[str, Any]:
    width, users = math.prod(detector.item_shape), math.prod(detector.symbol_shape)
    identity = {"family": detector.family, "input_type": detector.input_type}
    return identity | {"samples_per_item": width, "users": users}
