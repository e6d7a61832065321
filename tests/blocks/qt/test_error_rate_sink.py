import subprocess
import sys

import numpy as np
import pytest
from flowgraphs import run, source_for
from gnuradio import gr, learnrx
from gnuradio.learnrx.blocks.qt.history import SLOTS, History
from gnuradio.learnrx.blocks.qt.wording import rate_text


def feed(sink, *streams, max_items=None):
    top_block = gr.top_block()
    for port, values in enumerate(streams):
        top_block.connect(source_for(sink.in_sig().port_types(1)[0], values), (sink, port))
    run(top_block, max_items=max_items)
    assert sink.fault is None
    return sink


@pytest.mark.parametrize(
    ("rate", "scientific", "percent"),
    [
        (0.49838001, "0.50", "50 %"),
        (0.0996, "0.10", "10 %"),
        (0.00221, "2.2 × 10⁻³", "0.22 %"),
        (9.97e-5, "1.0 × 10⁻⁴", "0.010 %"),
        (3e-12, "3.0 × 10⁻¹²", "3.0 × 10⁻¹²"),
        (1, "1.0", "100 %"),
        (0, "0", "0 %"),
        (np.nan, "–", "–"),
        (-1, "–", "–"),
    ],
)
def test_a_readout_has_two_significant_digits(rate, scientific, percent):
    assert (rate_text(rate), rate_text(rate, percent=True)) == (scientific, percent)


def test_history_is_bounded_and_never_runs_backwards():
    history, rng = History(2, span=10), np.random.default_rng(0)
    for start in range(100):
        history.add(start + rng.uniform(-3, 1, 500), rng.random((500, 2)))
        times, rates = history.curves()
        assert len(times) == len(rates) <= SLOTS + 2
        assert (np.diff(times) > 0).all() and times[-1] == 0
    assert times[0] < -10 <= times[1]


def test_history_averages_what_it_cannot_resolve():
    history = History(2, span=SLOTS)
    history.add(np.array([0.1, 0.2]), np.array([[0.1, np.nan], [0.2, np.nan]]))
    history.add(np.array([0.3, 1.5]), np.array([[0.6, np.nan], [np.inf, 0.5]]))
    np.testing.assert_allclose(history.curves()[1], [[0.3, np.nan], [np.nan, 0.5]])


def test_rates_are_drawn_on_a_logarithmic_axis_with_a_row_for_zero(shown):
    sink = learnrx.error_rate_sink(2, ["ours", "theirs"], sample_rate=2)
    view = shown(feed(sink, [0.1, 1e-3, 1e-9, 0, np.nan, 7], [0.00221] * 6, max_items=2))
    ticks = {text: place for place, text in view.plot.getAxis("left")._tickLevels[0]}
    assert list(ticks) == ["0", "10⁻⁵", "10⁻⁴", "10⁻³", "10⁻²", "10⁻¹", "1"]
    assert view.plot.viewRange()[1][0] < ticks["0"] < ticks["10⁻⁵"] == -5
    times, heights = view.curves[0].getData()
    np.testing.assert_allclose(times, [-2.5, -2, -1.5, -1, -0.5, 0])
    np.testing.assert_allclose(heights, [-1, -3, -5, ticks["0"], np.nan, 0], atol=1e-6)
    assert view.readouts[1].text() == "2.2 × 10⁻³"


def test_each_user_of_a_vector_gets_a_curve(shown):
    sink = learnrx.error_rate_sink(2, vlen=2, readout="percent", y_min=0.02, y_max=0.5)
    view = shown(feed(sink, [[0.1, 0.2]] * 3, [[0.3, 0.4]] * 3))
    assert [readout.text() for readout in view.readouts] == ["10 %", "20 %", "30 %", "40 %"]
    assert "2×10⁻²" in dict(view.plot.getAxis("left")._tickLevels[0]).values()


def test_the_timer_draws_the_newest_of_a_flood(shown, until):
    view = shown(sink := learnrx.error_rate_sink(update_time=0.01))
    assert view.readouts[0].text() == "–"
    feed(sink, np.linspace(0, 0.25, 200_000))
    until(lambda: view.readouts[0].text() == "0.25")
    assert len(view.curves[0].getData()[0]) <= SLOTS + 2


@pytest.mark.parametrize(
    "options",
    [
        {"inputs": 0},
        {"vlen": 17},
        {"labels": ["one", "too many"]},
        {"colours": [3]},
        {"y_min": 0},
        {"y_min": 0.1, "y_max": 0.1},
        {"span": 0},
        {"sample_rate": -1},
        {"readout": "roman"},
        {"update_time": 0},
    ],
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        learnrx.error_rate_sink(**options)


def test_an_unknown_colour_is_named(application):
    with pytest.raises(ValueError, match="'bleu'"):
        learnrx.error_rate_sink(colours=["bleu"]).qwidget()


@pytest.mark.parametrize(
    ("missing", "mend"),
    [("PyQt5", "apt-get install"), ("pyqtgraph", "apt-get install"), ("x", "a QApplication")],
)
def test_only_the_widget_needs_qt_and_it_names_the_mend(missing, mend):
    code = (
        f"import sys; sys.modules['{missing}'] = None\n"
        "from gnuradio import learnrx\n"
        "sinks = learnrx.error_rate_sink(), learnrx.model_sink(); print('made')\n"
        "sinks[0].qwidget()"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=99
    )
    assert (result.returncode, result.stdout) == (1, "made\n")
    assert mend in result.stderr.splitlines()[-1]
