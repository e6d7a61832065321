import csv

import numpy as np
import pytest
from gnuradio.learnrx.core.channels import Impairments, exponential_matrix, exponential_taps
from gnuradio.learnrx.experiments import Scenario, Sweep, detectors
from gnuradio.learnrx.experiments.choice import Choice
from gnuradio.learnrx.experiments.journal import Journal
from gnuradio.learnrx.experiments.paper import Study
from gnuradio.learnrx.experiments.scenario import Point

SCENARIO = Scenario("isi_awgn", [exponential_taps(0.5), exponential_taps(1)], payload_length=2000)


def sweep(names=("viterbi", "viterbi_ls"), snrs_db=(0, 8), **size):
    return Sweep(SCENARIO, names, snrs_db, [40], **size)


def counting_pool(done, limit=None):
    """A pool that finishes its tasks last first, and is interrupted after `limit` of them."""

    def pool(function, tasks):
        for task in reversed(tasks):
            if len(done) == limit:
                raise KeyboardInterrupt
            done.append((task.point, task.frame, *task.detectors))
            yield function(task)

    return pool


def test_a_point_stops_on_the_error_count_or_the_symbol_budget():
    noisy, middling, clean = sweep(["viterbi"], [0, 8, 30], errors=150, symbols=101_000).run(
        workers=1
    )
    assert noisy.frames == 6
    assert 150 <= middling.errors < 300
    assert noisy.symbols < middling.symbols < clean.symbols == 100_000
    assert clean.errors == clean.ser_low == 0 < clean.ser_high
    assert middling.ser_low < middling.ser == middling.errors / middling.symbols < middling.ser_high


def test_a_result_depends_on_no_other_point_and_not_on_the_workers():
    together = sweep().run(workers=2)
    assert sweep(snrs_db=[8.0]).run(workers=1) == [r for r in together if r.snr_db == 8]


def test_an_interrupted_sweep_resumes_and_repeats_no_frame(tmp_path):
    path, before, after, whole = tmp_path / "frames.jsonl", [], [], []
    with pytest.raises(KeyboardInterrupt):
        sweep().complete(Journal(path, SCENARIO.settings()), counting_pool(before, 15), "")
    journal = Journal(path, SCENARIO.settings())
    assert {result.frames for result in sweep().results(journal)} == {6}
    sweep().complete(journal, counting_pool(after), "")
    sweep().complete(Journal(None, {}), counting_pool(whole), "")
    assert sorted(before + after) == sorted(whole)
    assert sweep().results(journal) == sweep().run(workers=1)


def test_a_detector_added_later_runs_alone_on_the_same_frames(tmp_path):
    path, done = tmp_path / "frames.jsonl", []
    sweep(["viterbi"], [0]).run(path, workers=1)
    journal = Journal(path, SCENARIO.settings())
    both = sweep(["viterbi", "viterbi:delay=9999"], [0])
    both.complete(journal, counting_pool(done), "")
    assert {task[2:] for task in done} == {("viterbi:delay=9999",)}
    first, later = both.results(journal)
    assert first[1:] == later[1:]


def test_frames_differ_between_points_numbers_and_seeds():
    other = Scenario("isi_awgn", SCENARIO.responses, payload_length=2000, seed=1)
    payloads = [
        scenario.transmit(point, frame)[1].tobytes()
        for scenario in (SCENARIO, other)
        for point in (Point(0, 40), Point(2, 40), Point(0, 50))
        for frame in (0, 2)
    ]
    assert len(set(payloads)) == len(payloads)


def test_a_preamble_too_short_to_learn_from_counts_as_guessing():
    (result,) = Sweep(SCENARIO, ["viterbi_ls"], [10], [3]).run(workers=1)
    assert result.failed_frames == result.frames
    assert result.ser == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("kind", "variance"), [("additive", 0.1), ("multiplicative", 0.025)])
def test_uncertainty_spoils_preamble_and_estimates_but_not_the_payload(kind, variance):
    impairments = Impairments(uncertainty=0.1, uncertainty_kind=kind, redraw_every=1)
    scenario = Scenario("isi_awgn", [[0.5]], impairments=impairments, payload_length=100_000)
    frame, truth = scenario.transmit(Point(60, 5000), 0)
    gains = frame.samples / 1000 / frame.constellation.points[np.append(frame.preamble, truth)]
    assert gains[:5000].var() == pytest.approx(variance, rel=0.1)
    assert (frame.estimates / 1000).var() == pytest.approx(variance, rel=0.3)
    np.testing.assert_allclose(gains[5000:], 0.5, atol=0.01)


@pytest.mark.parametrize("name", ["viterbi", "bcjr"])
def test_a_payload_searched_in_stretches_gives_the_same_decisions(monkeypatch, name):
    scenario = Scenario(
        "isi_awgn",
        SCENARIO.responses,
        impairments=Impairments(uncertainty=0.1),
        payload_length=3000,
    )
    frame, _ = scenario.transmit(Point(4, 40), 0)
    whole = Choice(name).detect(frame)
    monkeypatch.setattr(detectors, "_LIKELIHOODS_AT_ONCE", 16 * 700)
    np.testing.assert_array_equal(Choice(name).detect(frame), whole)


@pytest.mark.parametrize(
    ("channel", "name", "snr_db"),
    [
        ("isi_awgn", "isi_awgn", 6),
        ("isi_poisson", "isi_poisson", 20),
        ("mimo_awgn", "mimo_awgn_6x6", 6),
        ("mimo_poisson", "mimo_poisson_4x4", 22),
    ],
)
def test_classical_detectors_agree_with_an_independent_simulation(reference, channel, name, snr_db):
    with (reference / "optimal_ser.csv").open() as file:
        rows = [
            r for r in csv.DictReader(file) if (r["channel"], r["snr_db"]) == (name, str(snr_db))
        ]
    scenario = Study().panels(channel)[0].sweep.scenario
    results = Sweep(scenario, [row["detector"] for row in rows], [snr_db], [10]).run(workers=1)
    expected = [float(row["ser"]) for row in rows]
    assert [result.ser for result in results] == pytest.approx(expected, rel=0.04)


def test_options_have_one_spelling():
    spellings = [
        "ViterbiNet: tracking=false, model=network",
        "viterbinet:model='network',tracking=False",
    ]
    assert sweep(spellings).detectors == ["viterbinet:model=network,tracking=False"]


def test_a_model_shared_between_detectors_changes_no_decision():
    alone, shared = (SCENARIO.transmit(Point(4, 300), 0)[0] for _ in range(2))
    Choice("viterbinet").detect(shared)
    np.testing.assert_array_equal(Choice("bcjrnet").detect(shared), Choice("bcjrnet").detect(alone))


@pytest.mark.parametrize("name", ["sic", "map_ls", "sic_ls", "deepsic"])
def test_mimo_detectors_near_map(name):
    scenario = Scenario("mimo_awgn", [exponential_matrix(4, 3)], payload_length=10_000)
    optimum, other = Sweep(scenario, ["map", name], [5], [1000], symbols=30_000).run(workers=1)
    assert 0.9 * optimum.errors < other.errors < 1.3 * optimum.errors
