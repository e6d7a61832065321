"""Limits of Windows, staged on whatever system runs the tests."""

from pathlib import Path
from types import SimpleNamespace

import pmt
from gnuradio.learnrx.blocks import tags
from gnuradio.learnrx.cli import requirements
from gnuradio.learnrx.files.writers import atomic_writes


def test_a_file_is_closed_before_it_is_renamed(tmp_path, monkeypatch):
    paths, replace = [tmp_path / "first", tmp_path / "second"], Path.replace

    def replace_if_closed(draft, target):
        if not files[paths.index(target)].closed:
            raise PermissionError
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", replace_if_closed)
    with atomic_writes(paths) as files:
        for file in files:
            file.write(b"whole")
    assert [path.read_bytes() for path in paths] == [b"whole"] * 2


def test_an_offset_may_outgrow_a_long_of_32_bits(monkeypatch):
    from_long = pmt.from_long
    monkeypatch.setattr(pmt, "from_long", lambda value: from_long(value << 32) and from_long(value))
    entries = {"offset": 2**31, "frame": 2**31 - 1, "delay": -3}
    dictionary = tags.to_dictionary(entries)
    assert pmt.to_python(dictionary) == entries
    values = [pmt.dict_ref(dictionary, pmt.intern(key), pmt.PMT_NIL) for key in entries]
    assert [pmt.is_integer(value) for value in values] == [False, True, True]


def test_advice_is_quoted_for_its_shell(monkeypatch):
    monkeypatch.setattr(requirements, "sys", SimpleNamespace(platform="win32"))
    words = [r"C:\My Radio\python.exe", "-m", "pip", "numba>=0.59"]
    assert requirements.command_line(words) == r'"C:\My Radio\python.exe" -m pip "numba>=0.59"'
