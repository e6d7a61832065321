import time

import pytest


@pytest.fixture(scope="session")
def application():
    widgets = pytest.importorskip("PyQt5.QtWidgets")
    pytest.importorskip("pyqtgraph")
    made = widgets.QApplication.instance()
    return made or widgets.QApplication(["tests", "-platform", "offscreen"])


@pytest.fixture
def shown(application):
    """Opens a sink's widget, and has it draw and paint what the sink holds."""
    views = []

    def show(sink):
        views.append(view := sink.qwidget())
        view.resize(640, 640)
        view.show()
        view.refresh()
        application.processEvents()
        assert not view.grab().isNull()
        return view

    yield show
    for view in views:
        view.close()


@pytest.fixture
def until(application):
    """Runs Qt's events until a condition holds."""

    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "the widget never showed it"
            application.processEvents()
            time.sleep(0.005)

    return wait
