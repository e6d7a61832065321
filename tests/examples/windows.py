"""Open a compiled Qt example, move its sliders and check what it counts: windows.py NAME."""

import importlib
import sys
import time
from pathlib import Path

from gnuradio import blocks
from PyQt5 import Qt

SECONDS = 150


def move(window, **sliders):
    for name, value in sliders.items():
        getattr(window, f"_{name}_win").findChild(Qt.QDoubleSpinBox).setValue(value)


def expect(window, receivers, holds):
    """Count errors in one stretch after another, until `holds` is true of their rates."""
    counters = [getattr(window, f"{name}_errors") for name in receivers]
    deadline, rates = time.monotonic() + SECONDS, None
    while rates is None or not holds(*rates):
        for counter in counters:
            counter.reset()
        while min(counter.symbols() for counter in counters) < 40_000:
            assert time.monotonic() < deadline, f"the last rates of {receivers} were {rates}"
            Qt.QApplication.processEvents()
            time.sleep(0.05)
        rates = [counter.symbol_error_rate() for counter in counters]


def expect_drawn(window, sink, holds):
    """Let the window draw until `holds` is true of that sink's widget."""
    deadline = time.monotonic() + SECONDS
    while not holds(getattr(window, sink).qwidget()):
        assert time.monotonic() < deadline, f"{sink} shows something else"
        Qt.QApplication.processEvents()
        time.sleep(0.05)


def has_rates(view):
    return all(readout.text()[0].isdigit() for readout in view.readouts)


def first_flowgraph(window):
    window.start()
    expect(window, ["learned"], lambda rate: 2e-3 < rate < 5e-3)
    move(window, snr_db=2)
    expect(window, ["learned"], lambda rate: 0.05 < rate < 0.15)
    expect_drawn(window, "display", has_rates)


def lab_demo(window):
    receivers, pictures = ["learned", "classical", "stock"], blocks.message_debug()
    window.msg_connect(window.detector, "likelihoods", pictures, "store")
    window.start(4096)
    expect(window, receivers, lambda learned, *others: all(2 * learned < r < 0.03 for r in others))
    move(window, snr_db=6, isi=0.5, impulse_rate=0)
    expect(window, receivers, lambda ours, best, stock: 0.01 < ours < 1.15 * best < stock < 0.05)
    move(window, snr_db=16, saturation=1)
    expect(window, receivers, lambda learned, classical, _: 10 * learned < classical)
    assert pictures.num_messages()
    expect_drawn(window, "curves", has_rates)
    expect_drawn(window, "view", lambda view: view.plots["taps"].isVisible())


def deepsic_demo(window):
    receivers = ["learned", "map", "sic"]
    window.start(4096)
    expect(window, receivers, lambda learned, *others: all(3 * learned < r < 0.03 for r in others))
    move(window, snr_db=12, saturation=0)
    expect(window, receivers, lambda *rates: 0.03 < min(rates) <= max(rates) < 1.3 * min(rates))
    expect_drawn(window, "curves", has_rates)
    expect_drawn(window, "view", lambda view: view.plots["matrix"].isVisible())


if __name__ == "__main__":
    name, application = sys.argv[1], Qt.QApplication([])
    sys.path.append(str(Path.cwd()))
    script = importlib.import_module(name)
    example = getattr(script, name)()
    if hasattr(script, "snippets_main_after_init"):
        script.snippets_main_after_init(example)
    example.show()
    try:
        globals()[name](example)
    finally:
        example.stop()
        example.wait()
    print("as expected")
