import re

import numpy as np
import pytest
from gnuradio import learnrx
from gnuradio.learnrx.cli import demo, main
from gnuradio.learnrx.cli.demo.links import LINKS, measure
from gnuradio.learnrx.cli.demo.stock import fewest_errors
from gnuradio.learnrx.core.channels import IsiChannel
from gnuradio.learnrx.experiments.workers import open_pool
from matplotlib.image import imread

pytestmark = pytest.mark.timeout(600)  # With a cold cache, this compiles most kernels.


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.name)
def test_learning_comes_near_the_optimum_and_beats_the_rival(link):
    if link.needs_network:
        pytest.importorskip("torch")
    errors = measure(link, link.snrs_db[1], 20_000, seed=1)
    assert 0 < 0.85 * errors.optimal < errors.learned < 1.3 * errors.optimal
    assert errors.learned < errors.rival


def test_it_prints_what_it_measured_and_saves_a_plot(tmp_path, capsys, monkeypatch):
    links = LINKS[0], LINKS[5]
    monkeypatch.setattr(demo, "LINKS", links)
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--symbols", "2000", "--seed", "3"]) == 0
    output, progress = capsys.readouterr()
    for link in links:
        row = re.search(rf"^{link.name} +(\d+) dB(.*)$", output, re.MULTILINE)
        counts = [float(rate) * 2000 * (link.users or 1) for rate in row[2].split()]
        assert counts == pytest.approx(measure(link, int(row[1]), 2000, 3), rel=0.01)
        assert link.name in progress
    assert str(tmp_path / "learnrx-demo.png") in output
    assert imread(tmp_path / "learnrx-demo.png").std() > 0


def test_without_pytorch_it_claims_no_network(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(demo, "LINKS", (LINKS[0], LINKS[4]))
    monkeypatch.setattr(demo, "has_torch", lambda: False)
    monkeypatch.setattr(demo, "open_pool", lambda: open_pool(1))
    assert main(["demo", "--symbols", "100", "--output", str(tmp_path / "plot.png")]) == 0
    output = capsys.readouterr().out
    assert LINKS[0].name in output and "no network was trained" in output
    assert LINKS[4].name not in output and "trains a network" not in output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--symbols", "5"], "--symbols"),
        (["--symbols", "2000000"], "--symbols"),
        (["--seed", "-1"], "--seed"),
        (["--output", "plot.txt"], ".png"),
        (["--output", "missing/plot.png"], "missing/plot.png"),
    ],
)
def test_bad_options_are_refused_before_any_work(words, cause, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", *words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "taps"), [("ook", [0.4, 1, 0.6]), ("qpsk", [0.3j, 1, -0.5])])
def test_the_stock_equaliser_is_spared_gain_offset_and_precursors(name, taps):
    frame = learnrx.frame_format(name, learnrx.make_preamble(name, 2000), 3000)
    payload = np.random.default_rng(0).integers(frame.constellation.order, size=3000)
    points = frame.constellation.points[np.r_[frame.preamble, payload]]
    samples = 500 - 80 * IsiChannel(taps, snr_db=30).transmit(np.r_[points, 0])[1:]
    assert fewest_errors(frame, samples, payload)[0] <= 1  # The last lacks its echo.
