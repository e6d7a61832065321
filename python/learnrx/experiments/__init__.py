"""The paper's figures, sweeps and the neural baselines."""

from .detnet import DetNet
from .rates import Result
from .sbrnn import Sbrnn
from .scenario import Reception, Scenario
from .sweep import Sweep

__all__ = ["DetNet", "Reception", "Result", "Sbrnn", "Scenario", "Sweep"]
