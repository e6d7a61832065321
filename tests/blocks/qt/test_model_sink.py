from types import SimpleNamespace

import links
import mimo_links
import numpy as np
import pmt
import pytest
from flowgraphs import run, sink_for, source_for
from gnuradio import blocks, gr, learnrx
from gnuradio.learnrx.blocks import learned_port, tags

MATRIX = np.array([[1, 0.4], [0.2, 0.8]])
HEALTH = {"frame": 7, "offset": 9000, "symbols": 2000, "snr_db": 11.234, "outlier_share": 0.0}
HEALTH |= {"error_rate": 0.012345, "message": ""}


def watch(detector, samples, sink=None, max_items=None):
    """The messages of the "learned" port, which also go to `sink`."""
    top_block, store = gr.top_block(), blocks.message_debug()
    source = source_for(detector.in_sig().port_types(1)[0], samples)
    top_block.connect(source, detector, sink_for(detector.out_sig().port_types(1)[0]))
    top_block.msg_connect(detector, "learned", store, "store")
    if sink is not None:
        top_block.msg_connect(detector, "learned", sink, "learned")
    run(top_block, max_items=max_items)
    assert detector.fault is None
    return [
        {key: np.array(value) for key, value in pmt.to_python(store.get_message(i)).items()}
        for i in range(store.num_messages())
    ]


def visible(view):
    assert view.status.warning.text() == ""
    return [name for name, plot in view.plots.items() if plot.isVisible()]


def assert_the_likelihoods_fit_the_samples(learned, tolerance=0.08):
    """For each user and symbol, the distributions differ by no more than that anywhere."""
    order = len(learned["points"])
    for user, grid in enumerate(learned["grid"]):
        densities = learned["likelihoods"][user].reshape(order, -1, len(grid)).mean(axis=1)
        for symbol, density in enumerate(densities):
            samples = learned["samples"][user][learned["symbols"][user] == symbol]
            below = (samples[:, None] <= grid).mean(axis=0)
            assert np.abs(density.cumsum() * (grid[1] - grid[0]) - below).max() < tolerance


def test_a_real_channel(shown):
    sent, sink = links.link(preamble=2000, payload=500), learnrx.model_sink()
    (learned,) = watch(learnrx.viterbinet(sent.frame, model="parametric"), 3 - sent.samples, sink)
    assert_the_likelihoods_fit_the_samples(learned)
    np.testing.assert_allclose(learned["taps"] / learned["taps"][0], links.TAPS, atol=0.03)
    view = shown(sink)
    assert visible(view) == ["density", "taps", "filter"]
    edges, heights = view.plots["density"].histogram.getData()
    assert np.diff(edges) @ heights[1:] == pytest.approx(1, abs=0.02)
    texts = {caption: label.text() for caption, label in view.status.values.items()}
    assert texts["Model"].startswith("Model: parametric (") and texts["Action"] == "trained"
    assert texts["Preamble SNR"] == f"{learned['snr_db']:.1f} dB"


def test_a_complex_channel(shown):
    sent = links.link("qpsk", 1000, 500, taps=links.COMPLEX_TAPS[:2], deviation=0.1)
    detector = learnrx.viterbinet(sent.frame, 3, "complex", "parametric")
    (learned,) = watch(detector, sent.samples, sink := learnrx.model_sink(show_channel=False))
    inside = np.abs(learned["samples"].T - learned["means"]) < learned["radii"]
    assert 0.8 < inside.any(axis=1).mean() < 0.95  # A circle of two deviations holds 86%.
    view = shown(sink)
    assert visible(view) == ["scatter"]
    assert sum(len(dots.data) for dots in view.plots["scatter"].dots) == len(inside)


@pytest.mark.parametrize(
    ("impairments", "detail"),
    [({}, "linear"), ({"saturation": 1.0}, "curves"), ({"quantiser_bits": 2}, "levels")],
)
def test_several_users(shown, impairments, detail):
    sent = mimo_links.link("pam4", MATRIX, 20, 2000, 100, **impairments)
    detector = learnrx.deepsic(sent.frame, 2, model="parametric")
    (learned,) = watch(detector, sent.samples, sink := learnrx.model_sink())
    assert learned["detail"] == detail
    if detail != "levels":  # Four levels tell too little about either.
        assert_the_likelihoods_fit_the_samples(learned, 0.15)
        ratios = learned["matrix"] / learned["matrix"].max(axis=1, keepdims=True)
        np.testing.assert_allclose(ratios, [[1, 0.4], [0.25, 1]], atol=0.03)
    for (grid, low, _, high), sums, received in zip(
        learned["response"], learned["sums"], learned["received"], strict=True
    ):
        low, high = np.interp(sums, grid, low) - 1e-3, np.interp(sums, grid, high) + 1e-3
        assert np.mean((low <= received) & (received <= high)) > 0.9
    view = shown(sink)
    assert visible(view) == ["density", "response", "matrix"]
    for chooser in view.choosers.values():
        chooser.setCurrentIndex(1)
        chooser.activated.emit(1)
    total = view.plots["density"].total.getData()[1]
    np.testing.assert_allclose(total, learned["likelihoods"][1].mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(
        view.plots["response"].middle.getData()[1], learned["response"][1, 2]
    )


def test_complex_users(shown):
    sent = mimo_links.link("qpsk", mimo_links.COMPLEX_MATRIX, 20, 500, 100)
    detector = learnrx.mimo_sic(sent.frame, 4, "complex")
    (learned,) = watch(detector, sent.samples, sink := learnrx.model_sink())
    np.testing.assert_allclose(learned["means"], [learned["points"]] * 3, atol=0.05)
    np.testing.assert_allclose(learned["samples"], learned["points"][learned["symbols"]], atol=0.6)
    assert visible(shown(sink)) == ["scatter", "response", "matrix"]


def test_a_saved_model_is_shown_without_a_preamble(shown, tmp_path):
    sent = links.link(payload=500)
    watch(trained := learnrx.viterbinet(sent.frame, model="parametric"), sent.samples)
    trained.save(path := str(tmp_path / "model"))
    detector = learnrx.viterbinet(learnrx.frame_format("bpsk", [], 500), model_file=path)
    learned, *_ = watch(detector, sent.samples, sink := learnrx.model_sink())
    assert learned["samples"].shape == (1, 0)
    view = shown(sink)
    assert visible(view) == ["density", "taps", "filter"]
    assert view.plots["density"].total.getData()[1].max() > 0


def test_a_failure_is_shown_in_words(shown):
    sent, sink = links.link(payload=500), learnrx.model_sink()
    (learned,) = watch(learnrx.viterbinet(sent.frame), 0 * sent.samples, sink)
    assert "samples" not in learned
    status = shown(sink).status
    assert status.values["Action"].text() == "failed"
    assert status.warning.text().startswith("Frame 0: the received preamble is silent")
    assert not sink.qwidget().hasHeightForWidth(), "it would make a scroll area scroll"


def test_the_port_drops_statuses_but_gives_the_last_when_it_is_due(monkeypatch):
    sent = links.link(payload=4000, frames=5)
    detector = learnrx.viterbinet(sent.frame, model="parametric")
    late = sent.starts[-1] + 3000
    clock = SimpleNamespace(monotonic=lambda: float(detector.nitems_written(0) > late))
    monkeypatch.setattr(learned_port, "time", clock)
    messages = watch(detector, sent.samples, max_items=256)
    assert [message["frame"] for message in messages][1:] == [4]


def test_an_unconnected_port_takes_no_snapshot(monkeypatch):
    taken, sent = [], links.link(payload=500)
    monkeypatch.setattr(learned_port, "snapshot", lambda *arguments: taken.append(1) or {})
    detector, top_block = learnrx.viterbinet(sent.frame, model="parametric"), gr.top_block()
    top_block.connect(source_for(np.dtype("f4"), sent.samples), detector, blocks.null_sink(1))
    run(top_block)
    assert detector.status["action"] == "trained" and not taken
    watch(learnrx.viterbinet(sent.frame, model="parametric"), sent.samples)
    assert taken


def test_health_shows_the_newest_report_and_keeps_a_warning_for_a_while(shown, until, monkeypatch):
    sink, sent = learnrx.model_sink(update_time=0.01), links.link(payload=500)
    from gnuradio.learnrx.blocks.qt import status_panel

    monkeypatch.setattr(status_panel, "time", clock := SimpleNamespace(monotonic=lambda: 0.0))
    status = shown(sink).status
    assert not status.values["Payload SNR"].isVisible()
    for report in (HEALTH | {"frame": 6, "snr_db": -3.0, "message": "it fades"}, HEALTH):
        sink.to_basic_block()._post(pmt.intern("health"), tags.to_dictionary(report))
    watch(learnrx.viterbinet(sent.frame, model="parametric"), sent.samples, sink)
    until(lambda: status.values["Payload SNR"].text() == "11.2 dB")
    assert status.values["Payload SNR"].isVisible()
    assert status.values["Expected error rate"].text() == "1.2 × 10⁻²"
    assert status.warning.text() == "Frame 6: it fades"
    clock.monotonic = lambda: status_panel.WARNING_SECONDS
    until(lambda: status.warning.text() == "")


@pytest.mark.parametrize("port", ["learned", "health"])
@pytest.mark.parametrize(
    "message",
    [
        pmt.PMT_T,
        pmt.intern("text"),
        pmt.cons(tags.to_dictionary({"frame": 1}), pmt.init_c32vector(1, [1j])),
        tags.to_dictionary({"snr_db": "high", "message": 3}),
    ],
    ids=["a flag", "a symbol", "a PDU", "wrong types"],
)
def test_a_foreign_message_is_explained_until_a_good_one_comes(shown, port, message):
    sink = learnrx.model_sink()
    getattr(sink, f"handle_{port}")(message)
    assert f'connect "{port}"' in shown(sink).status.warning.text()
    getattr(sink, f"handle_{port}")(tags.to_dictionary(HEALTH))
    assert shown(sink).status.warning.text() == ""
