import numpy as np
import pmt
import pytest
from flowgraphs import run, sink_for, source_for
from gnuradio import gr, learnrx

FRAME = learnrx.frame_format("pam4", learnrx.make_preamble("pam4", 8, users=3))
RNG = np.random.default_rng(0)
SENT = RNG.integers(0, 4, (1037, 3))
DECIDED = np.where(RNG.random(SENT.shape) < [0.0, 0.1, 0.5], RNG.integers(0, 4, SENT.shape), SENT)
WRONG = SENT != DECIDED
WRONG_BITS = (FRAME.constellation.bits[SENT] != FRAME.constellation.bits[DECIDED]).sum(axis=-1)


def count(counter, with_output=True, max_items=None):
    top_block = gr.top_block()
    longer = np.vstack([SENT, SENT])
    for port, values in enumerate([longer, DECIDED]):
        top_block.connect(source_for(np.dtype(("u1", (3,))), values), (counter, port))
    sink = sink_for(counter.out_sig().port_types(1)[0])
    if with_output:
        top_block.connect(counter, sink)
    run(top_block, max_items=max_items)
    return np.array(sink.data())


@pytest.mark.parametrize("with_output", [False, True])
def test_totals_cover_every_symbol_and_user(with_output):
    counter = learnrx.error_counter(FRAME)
    count(counter, with_output)
    assert (counter.symbols(), counter.symbols(1)) == (SENT.size, len(SENT))
    assert (counter.symbol_errors(), counter.bit_errors()) == (WRONG.sum(), WRONG_BITS.sum())
    assert [counter.symbol_error_rate(user) for user in range(3)] == WRONG.mean(axis=0).tolist()
    assert counter.bit_error_rate(2) == pytest.approx(WRONG_BITS[:, 2].mean() / 2)


@pytest.mark.parametrize("max_items", [None, 1, 3])
@pytest.mark.parametrize("window", [0, 10, 45])
def test_output_is_the_rate_over_the_window(window, max_items):
    counter = learnrx.error_counter(FRAME, interval=10, window=window)
    covered = {0: 2000, 10: 10, 45: 50}[window]
    expected = [WRONG[max(stop - covered, 0) : stop].mean() for stop in range(10, 1037, 10)]
    np.testing.assert_allclose(count(counter, max_items=max_items), expected, rtol=1e-6)


def test_output_of_bit_errors_for_each_user():
    rates = count(learnrx.error_counter(FRAME, unit="bits", per_user=True))
    np.testing.assert_allclose(rates, WRONG_BITS[:1000].mean(axis=0) / 2, rtol=1e-6)


def test_a_message_resets_the_counts():
    counter = learnrx.error_counter(FRAME)
    count(counter)
    counter.handle_reset(pmt.PMT_T)
    assert counter.symbols() == counter.symbol_errors() == 0
    assert np.isnan(counter.symbol_error_rate())


def test_wrong_parameters_are_named():
    with pytest.raises(ValueError, match="interval"):
        learnrx.error_counter(FRAME, interval=0)
    with pytest.raises(ValueError, match="user must be a whole number from 0 to 2"):
        learnrx.error_counter(FRAME).symbol_errors(3)
