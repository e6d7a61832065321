"""Text tables as oscilloscopes, spreadsheets and scripts write them."""

import re

import numpy as np
import pytest
from gnuradio.learnrx.files import table
from gnuradio.learnrx.files.formats import open_recording
from gnuradio.learnrx.files.recording import FileError
from hypothesis import given, settings
from hypothesis import strategies as st

A, B = np.round(np.random.default_rng(1).normal(size=(2, 60)), 3)
TIMES = np.arange(-10, 50) * 1e-9


def rows(pattern, comma=False):
    lines = [
        pattern.format(n=n, t=f"{t:.3e}", a=a, b=b)
        for n, (t, a, b) in enumerate(zip(TIMES, A, B, strict=True))
    ]
    return ("\n".join(lines) + "\n").replace(".", "," if comma else ".")


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "scope.csv"

    def open_text(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return open_recording(path, **options)

    return open_text


ONE_CHANNEL = {
    "bare": rows("{a}"),
    "named": "volts\n" + rows("{a}"),
    "bare with decimal commas": rows("{a}", comma=True),
    "one row": rows("{a}").replace("\n", ",").rstrip(","),
    "time without a header": rows("{t},{a}"),
    "time last": "CH1,Time\n" + rows("{a},{t}"),
    "clock time": "when,level\n" + rows("2025-01-01 10:00:{n:02},{a}"),
    "title, settings, units": "Run 7\nPoints,60\n\nx-axis,1\nsecond,Volt\n" + rows("{t},{a}"),
    "sample numbers": "X,CH1,Start,Increment,\nSequence,Volt,-1e-8,1e-9,\n" + rows("{n},{a},"),
    "settings beside the samples": "Record Length,6e1" + rows(",,,{t},{a},")[1:],
    "semicolons": "sep=;\nZeit;Kanal A\n(s);(V)\n\n" + rows("{t};{a}", comma=True),
    "quoted decimal commas": rows('"{t}";"{a}"', comma=True).replace(";", ","),
    "aligned": "# made by a script\n" + rows("  {t}    {a}"),
    "pandas": ",0\n" + rows("{n},{a}"),
    "full-width digits": rows("{t},{a}").replace("1", "\uff11"),
    "footer": rows("{t},{a}") + "End of data\n",
    "typographic minus": rows("{t}\t{a}").replace("-", "\u2212"),
}


@pytest.mark.parametrize("text", ONE_CHANNEL.values(), ids=ONE_CHANNEL)
def test_one_channel(opened, text):
    np.testing.assert_array_equal(opened(text).read(), A[:, None])


@pytest.mark.parametrize("pattern", ["{a}{b:+}i", " ({a}{b:+}j)", "{t};{a} + {b}i"])
def test_complex_cells(opened, pattern):
    np.testing.assert_array_equal(opened(rows(pattern)).read()[:, 0], A + 1j * B)


def test_channels_are_chosen_by_name_or_number(opened):
    recording = opened("Time,CH1,CH2\n(s),(V),(V)\n" + rows("{t},{a},{b}"))
    assert recording.labels == ("CH1", "CH2") and not recording.likely_iq
    np.testing.assert_array_equal(recording.select(["ch2", "0"]).read().T, [B, A])
    with pytest.raises(FileError, match="no channel 'CH3': it has CH1, CH2"):
        recording.select(["CH3"])


@pytest.mark.parametrize(
    "text", ["I,Q\n" + rows("{a},{b}"), "i,q\n" + rows("{a},{b}"), "imag,real\n" + rows("{b},{a}")]
)
def test_columns_named_i_and_q(opened, text):
    recording = opened(text)
    assert recording.likely_iq
    np.testing.assert_array_equal(recording.paired().read()[:, 0], A + 1j * B)


def test_missing_and_overrange_samples_keep_their_place(opened):
    text = rows("{t},{a}").replace(f",{A[0]}\n", ",\n").replace(f",{A[9]}\n", ",\u221e\n")
    samples = opened(text).read()[:, 0]
    assert np.isnan(samples[0]) and np.isinf(samples[9])
    np.testing.assert_array_equal(samples[10:], A[10:])


def test_a_comma_that_could_mean_either_names_the_choice(opened):
    text = "12,5\n3,25\n7,75\n1,5\n" * 5
    with pytest.raises(FileError, match=r"ambiguous.*--decimal comma"):
        opened(text)
    assert opened(text, decimal="comma").read()[0].tolist() == [12.5]
    assert opened(text, decimal="point").read()[0].tolist() == [12, 5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Time,CH1\n\n", "no rows of numbers"),
        (",0\n", "no column of plain numbers"),
        (rows("{t},{a}") + "5.0e-08", "line 61 is cut short"),
        (rows("{t},{a}") + "5.0e-08,1,25\n", "line 61 has more than the 2 cells"),
        ("t,v\n-1,0.3x\n" + rows("{t},{a}"), "line 2 holds '0.3x'"),
        (rows("{a}") + "overload\n" + rows("{b}"), "line 61 holds 'overload'"),
        (rows("{t};{a}", comma=True) + "1;1.234\n", "line 61 holds '1.234'.*decimal comma"),
        ("".join(reversed(rows("{t},{a}").splitlines(True))), "falling order"),
        ("t,v\n#VALUE!,0.3\n" + rows("{t},{a}"), "line 2 holds '#VALUE!'"),
        ("t,v\napprox -1,0.3\n" + rows("{t},{a}"), "line 2 holds 'approx -1'"),
        (re.sub(r",-(.*)", r",(\1)", rows("{t},{a}")), r"holds '\("),
        (rows("{t},"), "no column of plain numbers"),
        ("987\n1.234\n2.045\n801\n" * 9, "digit grouping"),
        ("0\n" + rows("{a}"), "a header or a sample"),
    ],
    ids=range(14),
)
def test_a_fault_is_named_with_its_line(opened, text, cause):
    with pytest.raises(FileError, match=cause):
        opened(text)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 1000),
    channels=st.integers(1, 3),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    style=st.sampled_from(["{}", "{:.6e}", "{:+.4E}", '"{}"', " {} "]),
    with_time=st.booleans(),
    titles=st.lists(st.sampled_from(["", "Messung 3, 20 °C", "# note", "Points;40", "Δt = 1 µs"])),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1253"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_every_dialect_gives_the_same_samples(
    opened, seed, channels, dialect, style, with_time, titles, encoding, ending
):
    samples = np.round(np.random.default_rng(seed).normal(size=(40, channels)), 3)
    cells = np.column_stack([TIMES[:40], samples]) if with_time else samples
    lines = [
        dialect[0].join(style.format(x).replace(".", dialect[1]) for x in row) for row in cells
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "_BATCH_LINES", 16)
        recording = opened(ending.join(titles + lines), encoding)
    np.testing.assert_array_equal(recording.read(), samples)


@settings(max_examples=300)
@given(text=st.text('0123456789,,;.\n\n\r\t "-+eij#(|\x0cx', max_size=60), at=st.integers(0, 900))
def test_any_text_gives_samples_or_one_line(opened, text, at):
    good = rows("{t},{a}")
    for content in (text, good[:at] + text + good[at:]):
        try:
            recording = opened(content)
            assert recording.read().shape == (recording.length, recording.channels)
        except FileError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize("header", ["I1,Q1,I2,Q2", "Q1,I1,Q2,I2", "I1,I2,Q1,Q2"])
def test_columns_of_i_and_q_are_paired_by_name(tmp_path, header):
    values = np.random.default_rng(0).normal(size=(20, 4))
    columns = [["I1", "Q1", "I2", "Q2"].index(name) for name in header.split(",")]
    np.savetxt(tmp_path / "rx.csv", values[:, columns], delimiter=",", header=header, comments="")
    table = open_recording(tmp_path / "rx.csv")
    assert table.likely_iq
    np.testing.assert_array_equal(table.paired().read(), values.view(complex))
