"""What the manual, the doctor and scripts/setup promise to a user who has no PyTorch."""

import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
CODE = """
import sys
sys.modules["torch"] = None

import numpy as np, pytest
from gnuradio.learnrx.core.isi import ViterbiNet
from gnuradio.learnrx.core.mimo import DeepSIC
from release.stored_models import CASES

random = np.random.default_rng(0)
sent = random.integers(2, size=(3000, 2))
samples = np.tanh((2.0 * sent - 1) @ [[1, 0.2], [0.3, 1]]) + random.normal(0, 0.1, sent.shape)
for make, received, symbols in [
    (lambda model: ViterbiNet("bpsk", model=model), samples[:, 0], sent[:, 0]),
    (lambda model: DeepSIC("bpsk", users=2, antennas=2, model=model), samples, sent),
]:
    for model in ("auto", "parametric"):
        detector = make(model).fit(received[:2000], symbols[:2000])
        assert np.mean(detector.detect(received[2000:]) != symbols[2000:]) < 0.01
    with pytest.raises(ImportError, match="needs PyTorch"):
        make("network").fit(received[:2000], symbols[:2000])

crossed = np.c_[samples, samples.prod(axis=1)] + random.normal(0, 0.5, (3000, 3))
ringing = np.cos(3 * np.convolve(2.0 * sent[:, 0] - 1, [1, 0.6, 0.3])[:3000]) * samples[:, 1]
for make, received, symbols in [
    (lambda model: ViterbiNet("bpsk", 3, model=model), samples[:, 0] + ringing, sent[:, 0]),
    (lambda model: DeepSIC("bpsk", users=2, antennas=3, model=model), crossed, sent),
]:
    assert "PyTorch" in make("auto").fit(received, symbols).fitted.describe()["message"]
    assert "message" not in make("parametric").fit(received, symbols).fitted.describe()

for case in CASES:
    kind = case.kinds[0]
    with np.load(case.decisions_path) as file:
        expected = file[f"{kind.__name__}.symbols"]
    assert np.mean(case.loaded(kind).detect(case.payload()[1]) != expected) < 0.005, case.name
"""


def test_only_training_a_network_needs_it():
    subprocess.run([sys.executable, "-c", CODE], cwd=TESTS, check=True, timeout=170)
