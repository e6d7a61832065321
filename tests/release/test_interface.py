"""All that a release has offered is still offered."""

import argparse
import copy
from functools import reduce

import pytest
import yaml
from gnuradio.learnrx.core import isi

from release import interface
from release.interface import breaks, flags_in, signature_breaks, signature_of

RELEASES = {
    path.stem: yaml.safe_load(path.read_bytes()) for path in interface.SNAPSHOTS.glob("*.yml")
}
FIRST = RELEASES["0.1.0"]
GONE = object()
# Defaults that gave a wrong result. gr-satellites' FEC deframers cannot take LLRs of ±30.
CORRECTED = (
    "python > demodulator > call: the default of llr_scale",
    "companion > learnrx_demodulator > parameters > llr_scale > default",
)


@pytest.fixture(scope="module")
def current():
    return interface.current()


@pytest.mark.parametrize("version", sorted(RELEASES))
def test_nothing_that_was_released_is_broken(current, version):
    assert [
        one for one in breaks(RELEASES[version], current) if not one.startswith(CORRECTED)
    ] == []


def changed(path, value):
    snapshot = copy.deepcopy(FIRST)
    *parents, key = path.split("/")
    entries = reduce(dict.__getitem__, parents, snapshot)
    if value is GONE:
        del entries[key]
    else:
        entries[key] = value
    return snapshot


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("python/viterbinet", GONE),
        ("python/core.mimo.DeepSIC/save", GONE),
        ("python/core.mimo.DeepSIC/save", "(file)"),
        ("python/preamble_sync/attributes", ["frames", "look_ahead"]),
        ("python/core.errors.TrainingError/bases", ["Exception"]),
        ("message ports/viterbinet/out", ["status"]),
        ("streams/viterbinet/learnrx_idle", GONE),
        ("streams/viterbinet/status", ["frame"]),
        ("companion/learnrx_bcjr", GONE),
        ("companion/learnrx_bcjrnet/parameters/memory", GONE),
        ("companion/learnrx_bcjrnet/parameters/memory/default", "3"),
        ("companion/learnrx_bcjrnet/parameters/model/options", ["auto"]),
        ("companion/learnrx_bcjrnet/out 0/type", "float x 1"),
        ("companion/learnrx_bcjrnet/out status/required", True),
        ("companion/learnrx_bcjrnet/in 1", {"type": "float x 1", "required": True}),
        ("commands/train", GONE),
        ("commands/detect/--sync", GONE),
        ("commands/detect/--sync/takes", 1),
        ("commands/detect/--retrain/default", "once"),
        ("commands/detect/--detector/choices", ["viterbinet", "deepsic"]),
        ("commands/detect/--format/choices", ["wav"]),
        ("commands/detect/--preamble/required", True),
        ("commands/detect/--new", {"takes": 1, "required": True}),
        ("choices/channels", ["isi_awgn"]),
    ],
)
def test_a_removal_or_a_change_is_found_and_named(path, value):
    faults = list(breaks(FIRST, changed(path, value)))
    assert faults
    assert all(word in fault for word in path.split("/") for fault in faults)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("python/new_block", {"call": "(frame)"}),
        ("python/core.mimo.DeepSIC/save", "(path, compress=False)"),
        ("message ports/viterbinet/in", ["control", "priors"]),
        ("companion/learnrx_bcjrnet/parameters/new", {"default": "1"}),
        ("companion/learnrx_bcjrnet/in 1", {"type": "float x 1", "required": False}),
        ("commands/detect/--new", {"takes": 1}),
        ("commands/detect/--samples-per-symbol/choices", GONE),
        ("commands/train/--preamble/required", GONE),
    ],
)
def test_an_addition_passes(path, value):
    assert list(breaks(FIRST, changed(path, value))) == []


@pytest.mark.parametrize(
    ("signature", "fault"),
    [
        ("(a, b=1, new=0, *, d=3, newer=None, c=2)", None),
        ("(a=0, b=1, *, c=2, d=3)", None),
        ("(a, b=1, *, c=2)", "d is gone"),
        ("(z, b=1, *, c=2, d=3)", "a is gone"),
        ("(b=1, a=0, *, c=2, d=3)", "a has moved"),
        ("(a, new=0, b=1, *, c=2, d=3)", "b has moved"),
        ("(a, *, b=1, c=2, d=3)", "b has moved"),
        ("(a, /, b=1, *, c=2, d=3)", "a has moved"),
        ("(a, b=2, *, c=2, d=3)", "the default of b"),
        ("(a, b=1, *, c, d=3)", "the default of c"),
        ("(a, b=1, *, c=2, d=3, new)", "new is new"),
    ],
)
def test_a_signature_may_only_grow(signature, fault):
    faults = list(signature_breaks("(a, b=1, *, c=2, d=3)", signature))
    assert faults[0].startswith(fault) if fault else faults == []


def test_a_change_in_the_package_itself_is_found(monkeypatch):
    monkeypatch.setattr(isi, "viterbi", lambda rows, trellis: None)
    monkeypatch.setattr(isi, "__all__", [name for name in isi.__all__ if name != "bcjr"])
    faults = "\n".join(breaks(FIRST["python"], interface.python_names(), ("python",)))
    assert "core.isi.bcjr is gone" in faults
    assert "core.isi.viterbi > call: delay is gone" in faults


def test_options_that_a_class_passes_on_are_spelled_out():
    class Base:
        def __init__(self, a, b=1, *, c=2): ...

    class Derived(Base):
        def __init__(self, a, *more, d=3, **options): ...

    assert signature_of(Derived) == "(a, b=1, *, d=3, c=2)"


def test_flags_are_read_with_their_defaults_and_choices():
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("file")
    parser.add_argument("--size", choices=(1, 2), default=1)
    assert flags_in(parser) == {
        "argument 1": {"takes": 1, "required": True},
        "--size": {"takes": 1, "default": "1", "choices": ["1", "2"]},
    }
