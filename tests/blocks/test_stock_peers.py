"""Working with gr-trellis and gr-fec."""

import numpy as np
import pytest
from flowgraphs import run, stream
from gnuradio import blocks, digital, fec, gr, learnrx, trellis
from gnuradio.learnrx.core.isi import Trellis, bcjr, known_channel, viterbi
from links import COMPLEX_TAPS, TAPS, link, noise, wrong

LENGTH = 20_000


def through(samples, *chain, source=blocks.vector_source_f, sink=blocks.vector_sink_b):
    top_block, end = gr.top_block(), sink()
    top_block.connect(source(np.ravel(samples).tolist()), *chain, end)
    run(top_block)
    return np.array(end.data())


@pytest.mark.parametrize(("name", "taps"), [("bpsk", TAPS), ("qpsk", COMPLEX_TAPS)])
def test_viterbi_and_bcjr_agree_with_gr_trellis(name, taps):
    sent = link(name, 100, LENGTH - 100, taps=taps, deviation=0.5)
    ours = Trellis(sent.frame.constellation.order, len(taps))
    machine = trellis.fsm(ours.order, ours.memory)
    rows = known_channel(name, taps, noise_variance=0.25).log_likelihoods(sent.samples)
    assert np.array_equal(
        through(-rows, trellis.viterbi_b(machine, LENGTH, -1, -1)), viterbi(rows, ours)
    )

    siso = trellis.siso_f(machine, LENGTH, -1, -1, True, False, trellis.TRELLIS_SUM_PRODUCT)
    top_block, sink = gr.top_block(), blocks.vector_sink_f()
    top_block.connect(blocks.vector_source_f([0.0] * LENGTH * ours.order), (siso, 0), sink)
    top_block.connect(blocks.vector_source_f((-rows).ravel().tolist()), (siso, 1))
    run(top_block)
    theirs = np.exp(-np.reshape(sink.data(), (LENGTH, -1)))
    assert np.allclose(theirs / theirs.sum(axis=1, keepdims=True), bcjr(rows, ours), atol=1e-3)


def test_the_learned_likelihood_drives_the_stock_viterbi():
    sent = link(preamble=1000, payload=LENGTH - 1000, deviation=0.5)
    likelihood = learnrx.learned_likelihood(sent.frame, costs=True)
    stock = trellis.viterbi_b(trellis.fsm(2, 4), LENGTH, -1, -1)
    decided = through(sent.samples, likelihood, blocks.vector_to_stream(4, 16), stock)
    assert np.array_equal(decided, stream(sent.samples, learnrx.viterbinet(sent.frame)).output)
    assert 0 < len(wrong(decided, sent.symbols)) < 0.02 * LENGTH


@pytest.mark.parametrize(
    ("half", "whole"), [(learnrx.viterbi, learnrx.viterbinet), (learnrx.bcjr, learnrx.bcjrnet)]
)
def test_the_halves_make_the_whole(half, whole):
    sent = link(frames=3, deviation=0.5)
    halves = stream(
        sent.samples, learnrx.learned_likelihood(sent.frame), half(sent.frame), max_items=500
    )
    assert len(wrong(halves.output, stream(sent.samples, whole(sent.frame)).output)) <= 1


def test_the_known_likelihood_gives_the_classical_receiver():
    sent = link("qpsk", taps=COMPLEX_TAPS, deviation=0.5)
    sent.samples[1000] = np.nan
    likelihood = learnrx.known_likelihood(sent.frame, [1, 0, 0], "complex")
    likelihood.set_taps(COMPLEX_TAPS)
    likelihood.set_noise_variance(0.25)
    result = stream(sent.samples, likelihood, learnrx.bcjr(sent.frame, 3), ports=3)
    rows = known_channel("qpsk", COMPLEX_TAPS, noise_variance=0.25).log_likelihoods(sent.samples)
    assert np.allclose(result.outputs[2][300:], bcjr(rows, Trellis(4, 3))[300:], atol=1e-3)
    with pytest.raises(ValueError, match="keep their length"):
        likelihood.set_taps([1, 0])
    with pytest.raises(ValueError, match="input_type"):
        learnrx.known_likelihood(sent.frame, [1, 0])


def test_a_constellation_object_keeps_its_encoders_order():
    stock = digital.constellation_qpsk()
    points = learnrx.frame_format(stock, None).constellation.points
    assert np.allclose(points, [stock.map_to_points_v(index)[0] for index in range(4)])


def decoded_errors(snr_db, soft):
    """Bit errors after the stock rate-1/2 convolutional code, over a channel with ISI."""
    rng, size, polynomials = np.random.default_rng(0), 2000, [109, 79]
    bits = rng.integers(2, size=20 * size)
    encoder = fec.extended_encoder(
        fec.cc_encoder_make(size, 7, 2, polynomials, 0, fec.CC_TAILBITING, False), None, "11"
    )
    coded = through(bits, encoder, source=blocks.vector_source_b)
    frame = learnrx.frame_format("bpsk", learnrx.make_preamble("bpsk", 1000), len(coded))
    clean = np.convolve(2.0 * np.r_[frame.preamble, coded] - 1, [1, 0.3])[:-1]
    samples = clean + noise(rng, len(clean), 10 ** (-snr_db / 20))
    llrs = stream(samples, learnrx.bcjrnet(frame, 2, llr_scale=0.25), ports=2).outputs[1][1000:]
    decoder = fec.extended_decoder(
        fec.cc_decoder.make(size, 7, 2, polynomials, 0, -1, fec.CC_TAILBITING, False),
        None,
        puncpat="11",
    )
    decoded = through(llrs if soft else np.sign(llrs), decoder)
    assert len(decoded) >= 19 * size
    return len(wrong(decoded, bits[: len(decoded)]))


def test_llrs_gain_a_decibel_in_the_stock_decoder():
    assert decoded_errors(2.5, soft=True) < decoded_errors(3.5, soft=False) > 50
