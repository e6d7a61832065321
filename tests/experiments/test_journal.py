import json
from pathlib import Path

import pytest
from gnuradio.learnrx import packet_code
from gnuradio.learnrx.experiments import Scenario, Sweep
from gnuradio.learnrx.experiments.journal import Journal, Record
from gnuradio.learnrx.experiments.scenario import Point

SAMPLE = Path(__file__).parents[1] / "data" / "sweep_v1.jsonl"
SCENARIO = Scenario("isi_awgn", [[1, 0.5]], payload_length=1000)
SWEEP = Sweep(SCENARIO, ["viterbi", "viterbi_ls"], [4], [32], symbols=3000)
EXPECTED = [157, 177]
NEW = Record("other", 4.0, 32, 0, 7, 1000, False, 0.0)


def errors_in(path):
    return [result.errors for result in SWEEP.results(Journal(path, SCENARIO.settings()))]


def copy_of_sample(tmp_path, change):
    path = tmp_path / "frames.jsonl"
    path.write_bytes(change(SAMPLE.read_text()))
    return path


def test_version_1_is_read():
    assert errors_in(SAMPLE) == EXPECTED


def test_version_2_is_read():
    apart = {"delays": [0, 1], "carrier_offsets": [0, 1e-3], "code": packet_code()}
    scenario = Scenario("mimo_awgn", [[[1, 0.5], [0.3, 1]]], payload_length=400, **apart)
    journal = Journal(SAMPLE.with_name("sweep_v2.jsonl"), scenario.settings())
    sweep = Sweep(scenario, ["turbo:iterations=1,memory=2"], [-3], [100], symbols=640)
    assert [result.errors for result in sweep.results(journal)] == [165]


def test_seeds_still_give_the_frames_that_version_1_recorded():
    assert [result.errors for result in SWEEP.run(workers=1)] == EXPECTED


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", " \n\n").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: (text + '{"detector": "vit').encode(),
    ],
)
def test_a_resaved_or_cut_file_is_read_and_extended(tmp_path, resave):
    path = copy_of_sample(tmp_path, resave)
    Journal(path, SCENARIO.settings()).add([NEW])
    assert errors_in(path) == EXPECTED
    assert Journal(path, SCENARIO.settings()).first("other", Point(4, 32), 1) == [NEW]
    assert all(json.loads(line) for line in path.read_text().splitlines())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "format version 3.*upgrade"),
        ("learnrx-sweep", "something", "does not begin with the header"),
        ('"seed": 0', '"seed": 3', "seed 3, not 0"),
        ('"frame": 1', '"frame: 1', "line 4 .* is damaged"),
        ('"errors": ', '"errors": 9999', "line 2 .* is damaged"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_refused_and_kept(tmp_path, old, new, message):
    path = copy_of_sample(tmp_path, lambda text: text.replace(old, new, 1).encode())
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        SWEEP.run(path, workers=1)
    assert path.read_bytes() == before
