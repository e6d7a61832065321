"""PyQt5 and pyqtgraph, or an error that says how to get them."""

try:
    from PyQt5 import QtCore, QtGui, QtWidgets  # First: pyqtgraph takes the binding it finds.

    # isort: split
    import pyqtgraph as pg
except ImportError as error:
    raise ImportError(
        f"the Qt sinks need PyQt5 and pyqtgraph ({error}): run `sudo apt-get install "
        "python3-pyqt5 python3-pyqtgraph`, or `learnrx doctor` for the pip command"
    ) from error

__all__ = ["QtCore", "QtGui", "QtWidgets", "pg"]
