"""Stored models decide as they did in the release that wrote them."""

import json

import numpy as np
import pytest
import safetensors
from gnuradio.learnrx.core.isi import ViterbiNet

from release.stored_models import BY_NAME, CASES, DATA, FAMILIES, SWEEP, is_soft, tracks


def name_of(path):
    return path.relative_to(DATA).with_suffix("").as_posix()


def readers(condition=lambda kind: True):
    return pytest.mark.parametrize(
        ("case", "kind"),
        [
            pytest.param(case, kind, id=f"{name_of(case.model_path)}-{kind.__name__}")
            for case in CASES
            for kind in filter(condition, case.kinds)
        ],
    )


def recorded(case, kind, name):
    with np.load(case.decisions_path) as file:
        return file[f"{kind.__name__}.{name}"]


def layout(path):
    """The version of a model file, its arrays' types and ranks, and its settings' keys."""
    with safetensors.safe_open(path, "numpy") as file:
        metadata, names = file.metadata(), file.keys()
        arrays = {name: file.get_tensor(name) for name in names}
    return {
        "version": metadata["version"],
        "arrays": {name: (array.dtype.kind, array.ndim) for name, array in arrays.items()},
        # A detector writes its own samples per symbol, and only if it resamples.
        "settings": set(json.loads(metadata["settings"])) - {"samples_per_symbol"},
    }


def test_every_form_is_stored():
    assert {case.name for case in CASES} == set(BY_NAME)


@pytest.mark.parametrize("path", sorted(DATA.glob("*/sweep.jsonl")), ids=name_of)
def test_a_stored_sweep_resumes_with_nothing_left_to_run(path, tmp_path):
    records = [json.loads(line) for line in path.read_text().splitlines()[1:]]
    expected = [sum(one["errors"] for one in records if one["snr_db"] == snr) for snr in (-1, 1)]
    copy = tmp_path / path.name
    copy.write_bytes(path.read_bytes())
    assert [result.errors for result in SWEEP.run(copy, workers=1)] == expected
    assert copy.read_bytes() == path.read_bytes()


@pytest.mark.parametrize("family", FAMILIES, ids=name_of)
def test_a_stored_family_still_adapts_to_a_new_channel(family):
    pytest.importorskip("torch")
    symbols, samples = BY_NAME["isi_gaussian"].frame()
    errors = []
    for detector in (ViterbiNet("bpsk", model="network").load(family), ViterbiNet("bpsk")):
        detector.fit(samples, symbols[:200])
        errors.append(np.count_nonzero(detector.detect(samples[200:]) != symbols[200:]))
    assert 0 < errors[0] < 1.4 * errors[1]


@readers()
def test_without_tracking_the_decisions_are_the_same(case, kind):
    decided = case.loaded(kind).detect(case.payload()[1])
    expected, ties = (recorded(case, kind, name) for name in ("symbols", "ties"))
    assert ties.mean() < 0.005
    np.testing.assert_array_equal(decided[~ties], expected[~ties])


@readers(is_soft)
def test_without_tracking_the_llrs_are_close(case, kind):
    llrs = case.loaded(kind).detect_soft(case.payload()[1]).llrs
    expected = recorded(case, kind, "llrs").astype(np.float32)
    np.testing.assert_allclose(llrs, expected, rtol=0.01, atol=0.02)


@readers(tracks)
def test_with_tracking_there_are_no_more_errors(case, kind):
    sent, samples = case.payload()
    errors = np.count_nonzero(case.loaded(kind, tracking=True).detect(samples) != sent)
    assert errors <= 1.1 * recorded(case, kind, "tracked_errors") + 4


@pytest.mark.parametrize("case", CASES, ids=lambda case: name_of(case.model_path))
def test_a_model_saved_again_has_the_same_keys_and_llrs(case, tmp_path):
    detector, samples = case.loaded(case.kinds[0]), case.payload()[1]
    llrs = detector.detect_soft(samples).llrs
    detector.save(tmp_path / "model")
    assert layout(tmp_path / "model") == layout(case.model_path)
    again = detector.load(tmp_path / "model").detect_soft(samples).llrs
    np.testing.assert_allclose(again, llrs, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "isi_gaussian",
        "isi_poisson",
        "isi_carrier",
        "deepsic_linear",
        "deepsic_carrier",
        "deepsic_curves",
        "deepsic_compact",
        "mimo_linear",
    ],
)
def test_a_newly_trained_model_has_the_same_keys(name, tmp_path):
    case = next(case for case in CASES if case.name == name)
    if case.training.get("model") == "network":
        pytest.importorskip("torch")
    case.trained().save(tmp_path / "model")
    assert layout(tmp_path / "model") == layout(case.model_path)
