import dataclasses
import inspect

import numpy as np
import pytest
from flowgraphs import stream
from gnuradio import learnrx
from gnuradio.learnrx.core.channels import (
    Impairments,
    IsiChannel,
    MimoChannel,
    exponential_matrix,
    exponential_taps,
)

POINTS = np.random.default_rng(0).integers(0, 2, 3000).astype(np.float32)
MATRIX = exponential_matrix(3, 2)
CASES = [
    ("isi_awgn_channel", (), lambda: IsiChannel(exponential_taps(0.5), "gaussian", 10)),
    ("isi_poisson_channel", (), lambda: IsiChannel(exponential_taps(0.5), "poisson", 26)),
    ("mimo_awgn_channel", (3, 2), lambda: MimoChannel(MATRIX, "gaussian", 10)),
    ("mimo_poisson_channel", (3, 2), lambda: MimoChannel(MATRIX, "poisson", 26)),
]


@pytest.mark.parametrize(("name", "shape", "make_core"), CASES)
def test_a_block_gives_the_samples_of_the_core(name, shape, make_core):
    points = POINTS.reshape(-1, *shape[1:])
    block, core = getattr(learnrx, name)(*shape, seed=4, saturation=0.5), make_core()
    core.seed, core.impairments = 4, Impairments(saturation=0.5)
    result = stream(points, block, tags=[(9, "note")], max_items=333)
    np.testing.assert_array_equal(result.output, core.transmit(points))
    assert result.tags == [(9, "note", True)]


@pytest.mark.parametrize(("name", "shape"), [case[:2] for case in CASES])
def test_every_impairment_is_an_option_with_a_setter(name, shape):
    block = getattr(learnrx, name)(*shape)
    assert block.channel.impairments == Impairments()
    fields = dataclasses.fields(Impairments)
    shared = [field.name for field in fields].index("echo")  # The rest are for one block.
    for field in fields if name == "isi_awgn_channel" else fields[:shared]:
        assert field.name in inspect.signature(type(block)).parameters
        value = {str: "multiplicative", int: 3, float: 0.01}[field.type]
        value = 2 if field.name == "impulse_gain" else value
        getattr(block, f"set_{field.name}")(value)
        assert getattr(block.channel.impairments, field.name) == value


def test_setters_change_the_samples():
    block = learnrx.isi_awgn_channel([1, 0.5j], input_type="complex")
    block.set_snr_db(100)
    np.testing.assert_allclose(stream([1, 0, 0], block).output, [1e5, 5e4j, 0], atol=10)
    block.set_gamma(np.log(2))
    block.set_memory(3)
    block.set_taps(None)
    np.testing.assert_allclose(stream([1, 0, 0], block).output, [1e5, 5e4, 2.5e4], atol=10)


def test_a_refused_setting_changes_nothing():
    block = learnrx.mimo_awgn_channel(3, 2)
    with pytest.raises(ValueError, match=r"shape \(antennas, users\)"):
        block.set_matrix(MATRIX.T)
    with pytest.raises(ValueError, match="fading"):
        block.set_fading(2)
    np.testing.assert_array_equal(block.channel.matrix, MATRIX)
    assert block.channel.impairments == Impairments()
