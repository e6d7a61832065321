"""A file of too many symbols is refused unread. Each here has a fault that reading would meet."""

import io
import json
import os
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.files.recording import FileError, TooLong
from gnuradio.learnrx.files.symbols import open_symbols

LIMIT = 1000
BITS = np.random.default_rng(0).integers(0, 2, 2_200_000).astype("u1")
SPOILT = np.append(BITS, np.uint8(99))
META = json.dumps({"global": {"core:datatype": "ru8", "core:sha512": "wrong"}})


def sigmf_pair(path):
    SPOILT.tofile(path.with_suffix(".sigmf-data"))
    path.write_text(META)


def sigmf_tar(path):
    with tarfile.open(path, "w:gz", compresslevel=1) as archive:
        member = tarfile.TarInfo("p/p.sigmf-data")
        member.size = len(SPOILT)
        archive.addfile(member, io.BytesIO(SPOILT.tobytes()))
    os.truncate(path, path.stat().st_size // 2)


def sigmf_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("p.sigmf-meta", META)
        archive.writestr("p.sigmf-data", SPOILT.tobytes())


def mat_in_struct(path):
    scipy.io.savemat(path, {"link": {"p": SPOILT}}, do_compression=True)
    path.write_bytes(path.read_bytes()[:-999] + bytes(999))


def mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("p", (1, 1, 10**12), "f8", chunks=(1, 1, 1000))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "p.u8": SPOILT.tofile,
    "p.f32": SPOILT.astype("f4").tofile,
    "p.npy": lambda path: np.save(path, SPOILT),
    "p.wav": lambda path: soundfile.write(path, SPOILT.astype("f4"), 8000, "FLOAT"),
    "p.mat": lambda path: scipy.io.savemat(path, {"p": SPOILT}),
    "struct.mat": mat_in_struct,
    "hdf5.mat": mat73,
    "p.sigmf-meta": sigmf_pair,
    "p.sigmf.gz": sigmf_tar,
    "p.sigmf.zip": sigmf_zip,
    "lines.txt": lambda path: path.write_text("0\n1\n" * 1_000_000 + "x"),
    "row.csv": lambda path: path.write_text("0,1," * 1_000_000 + "x", "utf-16"),
    "packed.txt": lambda path: path.write_text("01" * 1_000_000 + "x"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format(tmp_path, name):
    WRITERS[name](tmp_path / name)
    for users in (1, None):
        with pytest.raises(TooLong):
            open_symbols(tmp_path / name, Constellation("bpsk"), users, max_length=LIMIT)


def test_a_huge_text_is_judged_by_its_size(tmp_path):
    (path := tmp_path / "p.txt").write_text("0 1 " * 2000)
    os.truncate(path, 1 << 28)
    with pytest.raises(TooLong):
        open_symbols(path, Constellation("bpsk"), 1, max_length=10**6)
    with pytest.raises(FileError, match=r"save it as \.u8"):
        open_symbols(path, Constellation("bpsk"), None, max_length=10**6)


@pytest.mark.parametrize("name", ["p.npy", "p.mat", "p.txt"])
def test_the_limit_itself_is_allowed_in_the_widest_spelling(tmp_path, name):
    qpsk, length = Constellation("qpsk"), 30_000
    indices = np.random.default_rng(1).integers(0, 4, length)
    pairs = qpsk.points[indices].astype(complex).view(float).reshape(-1, 2)
    np.save(tmp_path / "p.npy", pairs)
    scipy.io.savemat(tmp_path / "p.mat", {"p": pairs})
    lines = (f"{n};{i:.3e};{q:.3e}\n".replace(".", ",") for n, (i, q) in enumerate(pairs))
    (tmp_path / "p.txt").write_text("".join(lines))
    symbols = open_symbols(tmp_path / name, qpsk, 1, max_length=length)
    np.testing.assert_array_equal(symbols.read()[:, 0], indices)
    with pytest.raises(TooLong):
        open_symbols(tmp_path / name, qpsk, 1, max_length=length - 1)
