"""Every way in refuses a GNU Radio that the blocks cannot run on. Stand-ins mimic those."""

import sys

import pytest

WITHOUT_DETAIL = "del gr.block.detail"
RELEASES = {
    "3.9.8.0": "",
    "v3.11.0.0git-900-gabcdef01": WITHOUT_DETAIL,
    "3.10.99.0": WITHOUT_DETAIL,
}
BLOCKS = """
from gnuradio import learnrx
frame = learnrx.frame_format("bpsk", [0, 1] * 50, 100, "start")
for make in (learnrx.viterbinet, learnrx.frame_builder, learnrx.isi_awgn_channel):
    try:
        make(frame)
    except ImportError as error:
        print(error)
"""
SETUP = ["bash", "-c", 'source "$1"; require_base; require_versions', "bash"]
DOCTOR = "from gnuradio.learnrx.cli import doctor; print(*doctor.check_gnuradio())"


@pytest.fixture
def run_on(user, tmp_path):
    def run(version, change, *command, status=0):
        series = version.split(".")[1]
        (tmp_path / "sitecustomize.py").write_text(
            "from gnuradio import gr\n"
            f"gr.version, gr.api_version = lambda: {version!r}, lambda: {series!r}\n{change}\n"
        )
        variables = {"PYTHONPATH": tmp_path, "LEARNRX_PYTHON": sys.executable}
        return " ".join(user.run(*command, status=status, **variables).split())

    return run


@pytest.mark.parametrize("release", RELEASES.items(), ids=RELEASES)
def test_another_series_is_refused_by_name(run_on, release, source, tmp_path):
    cmake = ["cmake", source, "-B", tmp_path / "build", f"-DPython3_EXECUTABLE={sys.executable}"]
    setup = [*SETUP, source / "scripts/setup"]
    blocks, doctor = (run_on(*release, sys.executable, "-c", code) for code in (BLOCKS, DOCTOR))
    assert blocks.count("needs GNU Radio 3.10") == 3
    assert "status='fault'" in doctor
    for report in (
        blocks,
        doctor,
        run_on(*release, sys.executable, "-m", "gnuradio.learnrx.cli", "companion", status=1),
        run_on(*release, *setup, status=1),
        run_on(*release, *cmake, status=1),
    ):
        assert f"GNU Radio {release[0]}" in report and "needs GNU Radio 3.10" in report


def test_ubuntu_22_04s_release_is_accepted(run_on, source):
    release = "3.10.1.1", "if hasattr(gr.block_gateway, 'logger'): del gr.block_gateway.logger"
    assert run_on(*release, *SETUP, source / "scripts/setup") == ""
    assert "3.10.1.1" in run_on(
        *release, sys.executable, source / "cmake/ask_python.py", "versions"
    )
    assert "status='ok'" in run_on(*release, sys.executable, "-c", DOCTOR)
