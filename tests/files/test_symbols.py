"""Preambles, truth and constellations, however they are spelled."""

import json

import numpy as np
import pytest
import scipy.io
from gnuradio.learnrx.core.constellation import Constellation
from gnuradio.learnrx.files.recording import FileError
from gnuradio.learnrx.files.symbols import open_symbols
from gnuradio.learnrx.files.typed import parse_constellation
from hypothesis import given, settings
from hypothesis import strategies as st

BITS = [0, 1, 1, 0, 1, 0, 0, 1]
PAIRS = np.random.default_rng(2).integers(0, 4, (30, 2))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("symbols")


@pytest.fixture(scope="module")
def read(folder):
    def read_symbols(content, points="bpsk", users=1, name="tx.txt", spelling=None):
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        symbols = open_symbols(folder / name, Constellation(points), users, spelling).read()
        assert symbols.dtype == np.uint8
        return (symbols[:, 0] if users == 1 else symbols).tolist()

    return read_symbols


@pytest.mark.parametrize(
    "text",
    [
        "0110 1001\n",
        "0, 1, 1,\n0, 1, 0,\n0, 1,\n",
        "symbol\n0\n1\n1\n0\n\n1\n0\n0\n1",
        "# sent on Monday 3 March\n0 1 1 0 % first half\n1 0 0 1",
        "preamble = np.array([0, 1, 1, 0, 1, 0, 0, 1], dtype=np.uint8)",
        "p = [-1 1 1 -1 ...\n 1 -1 -1 +1]';",
        "uint8_t p[8] = {0x00, 0x01, 0x01, 0x00, 0x01, 0x00, 0x00, 0x01};",
        "\u22121.0; 1.0; 1.0; \u22121.0; 1.0; \u22121.0; \u22121.0; 1.0",
        "".join(f"{bit},0\n" for bit in BITS),
        ",0\n" + "".join(f"{n},{bit}\n" for n, bit in enumerate(BITS)),
        "n,symbol\n" + "".join(f"{n},{bit}\n" for n, bit in enumerate(BITS)),
        "".join(f"{bit:.18e}\n" for bit in BITS),
        str([bool(bit) for bit in BITS]),
        " ".join(f"({bit})" for bit in BITS),
        "[0, np.int64(1), np.int64(1), 0, 1, 0, 0, 1]",
        "Channel (1)\n0 1 1 0 1 0 0 1  # see (2)",
    ],
)
def test_bits_as_people_type_them(read, text):
    assert read(text) == BITS


@pytest.mark.parametrize("name", ["tx.u8", "tx.bin", "tx"])
def test_bytes_and_text_are_told_apart(read, name):
    assert read(bytes(BITS), name=name) == BITS
    assert read(str(BITS), name=name) == BITS


@pytest.mark.parametrize("bits", [32, 64])
def test_wider_integers_are_not_taken_for_bytes(read, bits):
    content = np.array(BITS * 8, f"<i{bits // 8}").tobytes()
    with pytest.raises(FileError, match=f"{bits}-bit integers"):
        read(content, name="tx.u8")
    assert read(content, name="tx.u8", spelling="indices") == list(content)


def test_bytes_that_look_like_text_are_indices(read):
    assert read(b"0123", "64qam", name="tx.u8") == [48, 49, 50, 51]


@pytest.mark.parametrize("as_points", [False, True])
def test_arrays(read, folder, as_points):
    values = Constellation("qpsk").points[PAIRS] if as_points else PAIRS
    np.save(folder / "tx.npy", values)
    scipy.io.savemat(folder / "tx.mat", {"tx": values.T})
    for name in ("tx.npy", "tx.mat"):
        assert read(None, "qpsk", None, name) == PAIRS.tolist()
        with pytest.raises(FileError, match="2 users, not 1: give --detector deepsic"):
            read(None, "qpsk", 1, name)


@pytest.mark.parametrize(
    "text",
    [
        str(PAIRS),
        json.dumps(PAIRS.tolist(), indent=1),
        str(PAIRS.T),
        "[" + "; ".join(f"{a} {b}" for a, b in PAIRS) + "]",
        "user 1;user 2\n" + "".join(f"{a};{b}\n" for a, b in PAIRS),
        repr(Constellation("qpsk").points[PAIRS]),
    ],
    ids=range(6),
)
def test_text_with_a_shape_tells_its_users(read, text):
    assert read(text, "qpsk", None) == read(text, "qpsk", 2) == PAIRS.tolist()


def test_a_run_of_symbols_is_shared_among_users(read):
    assert read(PAIRS.astype("u1").tobytes(), "qpsk", 2, "tx.u8") == PAIRS.tolist()
    with pytest.raises(FileError, match="60 symbols, which 7 users cannot share"):
        read(None, "qpsk", 7, "tx.u8")


@pytest.mark.parametrize(
    "text",
    [
        "-1-1i, -1+1i, 1-1i, 1+1i",
        "-0.71 - 0.71i   -0.71 + 0.71i   0.71 - 0.71i   0.71 + 0.71i",
        "[-1.  -1.j -1.  +1.j  1.  -1.j  1.  +1.j]",
        "-1-j\n-1+j\n1-j1\n1+1*i",
        "-0,707-0,707i;-0,707+0,707i;0,707-0,707i;0,707+0,707i",
        "I,Q\n-1,-1\n-1,1\n1,-1\n1,1",
        "Q,I\n-1,-1\n1,-1\n-1,1\n1,1",
        "imag;real;Remarks\n-1;-1;checked 2 times\n1;-1;\n-1;1;ok\n1;1;",
    ],
)
def test_complex_points_at_any_scale(read, text):
    assert read(text, "qpsk") == [0, 1, 2, 3]


def test_points_on_the_axes_stay_apart(read):
    assert read("1 -1j -1 1j", [1, 1j, -1, -1j]) == [0, 3, 2, 1]


def test_values_that_are_both_indices_and_points_name_the_choice(read):
    with pytest.raises(FileError, match="--symbols indices or --symbols points"):
        read("0 1 1", [1, 0])
    assert read("0 1 1", [1, 0], spelling="indices") == [0, 1, 1]
    assert read("0 1 1", [1, 0], spelling="points") == [1, 0, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\ufeff \r\n[]", "is empty"),
        ("0 1\n1 2\n0 1", r"holds 2 \(symbol 4, line 2\), which is outside the constellation"),
        ("-1 1 -1 0.5", r"holds 0.5 \(symbol 4"),
        ("1 2 2 1", "count from 1"),
        ("0 1 nan", "holds nan"),
        ("0,1,O,1\n1,1,0,0", "line 1 holds 'O'"),
        ("1\n(1)\n1", r"line 2 holds '\(1\)', which may mean -1"),
        ("(1)\n(1)", "may mean -1"),
        ("[1, -1, ( 1.0 )]", "may mean -1.0"),
        ("n;symbol\n0;1,00\n1;(1,00)", "line 3 .* may mean -1,00"),
        ('"1","(1)"', "may mean -1"),
        ("0,1,,1", "line 1 has an empty place"),
        ("a,b\n,1\n1,0\n0,0", "line 2 has an empty place"),
        ("a,b\n#VALUE!,1\n1,0", "line 2 holds '#VALUE!'"),
        ("a,b,c\n0,1,fine\n1,lost,fine", "line 3 holds 'lost'"),
        ("a,b\n0,n/a\n1,n/a", "holds 'n/a'"),
        ("[0, 1, 1, 0", "cut short"),
        (str(np.zeros(2000, int)), "NumPy left values out"),
        (bytes(BITS), "name it .u8"),
    ],
)
def test_a_fault_is_named(read, content, cause):
    with pytest.raises(FileError, match=cause):
        read(content)


def test_a_late_byte_outside_the_constellation_is_found_on_opening(folder):
    (folder / "long.u8").write_bytes(bytes(300_000) + b"\2")
    with pytest.raises(FileError, match=r"holds 2 \(symbol 300001\)"):
        open_symbols(folder / "long.u8", Constellation("ook"), 1)


@settings(max_examples=200)
@given(
    name=st.sampled_from(["bpsk", "ook", "pam4", "qpsk", "8psk", "16qam"]),
    seed=st.integers(0, 1000),
    style=st.sampled_from([None, "{:.3f}", "{:.4e}", "({})"]),
    unit=st.sampled_from("ij"),
    separator=st.sampled_from([",", ", ", " ", "\t", ";", "\n", "\r\n", ",\r\n", "\n\n", "\r"]),
    brackets=st.sampled_from(["{}", "[{}]", "({})", "\n[ {} ]\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
)
def test_every_spelling_gives_the_same_symbols(
    read, name, seed, style, unit, separator, brackets, encoding
):
    points = Constellation(name).points
    indices = np.random.default_rng(seed).integers(0, len(points), 24)
    words = [style.format(points[i]).replace("j", unit) if style else str(i) for i in indices]
    assert read(brackets.format(separator.join(words)).encode(encoding), name) == indices.tolist()


@settings(max_examples=400)
@given(
    content=st.text("0011239,,;.  \n\r-+eij[](){}#=x\u0663\u00b2", max_size=40) | st.binary(),
    users=st.sampled_from([None, 2]),
)
def test_any_content_gives_symbols_or_one_line(read, content, users):
    try:
        assert np.max(read(content, "qpsk", users)) < 4
    except FileError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("-1,1", [-1, 1]),
        ("[0, 1]", [0, 1]),
        ("1,i,-1,-j", [1, 1j, -1, -1j]),
        ("1+1i, -1 - 1i", [1 + 1j, -1 - 1j]),
        ("-0,5;0,5", [-0.5, 0.5]),
        ("16-QAM", Constellation("16qam").points.tolist()),
    ],
)
def test_constellation(text, points):
    assert parse_constellation(text).points.tolist() == points


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bspk", "not a known name"),
        ("1,2x", "holds '2x'"),
        ("1,1", "differ"),
        ("(1),3", "may mean -1"),
        ("", "empty"),
    ],
)
def test_a_wrong_constellation(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_constellation(text)
