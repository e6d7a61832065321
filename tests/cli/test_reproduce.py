import csv
import json

import pytest
from gnuradio.learnrx.cli import main
from gnuradio.learnrx.experiments.paper import FIGURES, Study
from gnuradio.learnrx.experiments.sweep import Sweep
from matplotlib.image import imread


def reproduce(folder, words):
    return main(["reproduce", "--quick", "--workers", "1", "--output", str(folder), *words.split()])


def rates(path):
    with path.open() as file:
        rows = csv.DictReader(file)
        return {(row["detector"], row["csi"], float(row["snr_db"])): row for row in rows}


def test_a_figure_has_both_kinds_of_knowledge_and_the_published_values(tmp_path):
    assert reproduce(tmp_path, "isi_awgn --curves viterbi least_squares") == 0
    rows = rates(tmp_path / "isi_awgn.csv")
    assert len(rows) == 2 * 2 * 5
    for csi in ("perfect", "uncertain"):
        row = rows["viterbi", csi, 6]
        assert float(row["ser"]) == pytest.approx(float(row["published"]), rel=0.2)
    assert float(rows["least_squares", "uncertain", 6]["ser"]) < 0.025
    assert rows["least_squares", "perfect", 6]["published"] == ""
    assert imread(tmp_path / "isi_awgn.png").std() > 0


def test_each_reading_of_uncertainty_keeps_frames_of_its_own(tmp_path):
    found = []
    for reading in ("", "--uncertainty-kind multiplicative --redraw-every 500"):
        assert reproduce(tmp_path, f"mimo_awgn --curves map {reading}") == 0
        found.append(float(rates(tmp_path / "mimo_awgn.csv")["map", "uncertain", 12]["ser"]))
    assert found[1] < found[0] / 2
    with (tmp_path / "frames" / "mimo_awgn-multiplicative-500-quick.jsonl").open() as journal:
        impairments = json.loads(next(journal))["scenario"]["impairments"]
    assert impairments == {"uncertainty": 0.1, "uncertainty_kind": "multiplicative"}


@pytest.mark.parametrize(("figure", "snr_db"), [("isi_poisson", 18), ("mimo_poisson", 18)])
def test_every_curve_of_a_figure_nears_the_classical_one(figure, snr_db):
    panel = Study(quick=True).panels(figure)[0]
    scenario = panel.sweep.scenario
    scenario.responses = scenario.responses[:1]
    sweep = Sweep(scenario, [*panel.curves], [snr_db], symbols=scenario.symbols_per_frame)
    classical, *others = sweep.run(workers=1)
    assert len(others) >= 5
    for result in others:
        assert 0.9 * classical.ser < result.ser < 1.4 * classical.ser, result.detector


def test_panels_that_share_a_journal_share_their_scenario():
    settings = {}
    for study in (Study(), Study(quick=True), Study(redraw_every=500), Study(recipe="paper")):
        for panel in (panel for figure in FIGURES for panel in study.panels(figure)):
            ours = panel.sweep.scenario.settings()
            assert settings.setdefault(panel.journal, ours) == ours


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("figure5", "FIGURE must be one of 'isi_awgn'"),
        ("--curves viterbi,sbrn", "--curves must be one of"),
        ("mimo_poisson --curves detnet", "none of these curves is in mimo_poisson"),
        ("--redraw-every 0", "redraw_every must be"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, capsys, words, message):
    assert reproduce(tmp_path / "figures", words) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "figures").exists()
