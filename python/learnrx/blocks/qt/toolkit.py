"""PyQt5 and pyqtgraph, or an error that says how to get them."""

try:
    from PyQt5 import QtCore, QtGui, QtWidgets  # noqa: I001  pyqtgraph takes the loaded binding.
    import pyqtgraph as pg
except ImportError as error:
    raise ImportError(
        f"the Qt sinks need PyQt5 and pyqtgraph ({error}): run `sudo apt-get install "
        "python3-pyqt5 python3-pyqtgraph`, or `learnrx doctor` for other ways"
    ) from error

# At exit it would inspect every object of the process, which makes PyTorch print warnings.
pg.setConfigOption("exitCleanup", False)

__all__ = ["QtCore", "QtGui", "QtWidgets", "pg"]
