"""Every YAML in grc/, read by Companion's own code and held against its Python signature."""

import ast
import inspect
import runpy
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from flowgraphs import run
from gnuradio import learnrx
from grc_platform import VARIABLES, add, load_platform, new_flowgraph, place

FOLDER = Path(__file__).resolve().parents[1] / "grc"
SPECS = {
    path.name.removeprefix("learnrx_").removesuffix(".block.yml"): yaml.safe_load(path.read_bytes())
    for path in sorted(FOLDER.glob("*.yml"))
    if b"[LearnRx]/Examples" not in path.read_bytes()  # Those make stock blocks.
}
BLOCKS = [name for name in SPECS if name not in VARIABLES]
TEXT_TYPES = ("string", "file_open", "file_save")
TEXT_FIELDS = [
    (name, parameter["id"])
    for name, spec in SPECS.items()
    for parameter in spec["parameters"]
    if parameter["dtype"] in TEXT_TYPES
]
TEXTS = ["it's", 'say "hi', "two words", r"C:\new\table", "a\\", "frame", "len", "1+1", "${x}", "ü"]


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    return load_platform(FOLDER, tmp_path_factory.mktemp("grc") / "cache.json")


def execute(block, module):
    """Run the code that Companion generates for `block`, with `module` as learnrx."""
    names = block.parent.namespace | {"learnrx": module, "self": SimpleNamespace()}
    if block.is_variable:
        exec(block.templates.render("var_make"), names)
        return names[block.name]
    make = ast.parse(block.templates.render("make")).body[0]  # A Qt sink then places its widget.
    return eval(ast.unparse(make), names)


def arguments(block):
    """What the generated code passes, by name."""
    name = block.key.removeprefix("learnrx_")
    bind = inspect.signature(getattr(learnrx, name)).bind
    return execute(
        block, SimpleNamespace(make_preamble=learnrx.make_preamble, **{name: bind})
    ).arguments


def test_every_exported_block_has_a_yaml():
    assert set(SPECS) == set(learnrx.__all__) - {"make_preamble"}


@pytest.mark.parametrize("name", SPECS)
def test_it_is_named_filed_and_documented(name):
    spec = SPECS[name]
    assert spec["id"] == f"learnrx_{name}"
    assert spec["category"].startswith("[LearnRx]/")
    assert spec["asserts"]
    headings = ["Parameters"] if name in VARIABLES else ["Input", "Output", "Parameters"]
    assert not spec["documentation"].startswith(tuple(headings)), "a summary comes first"
    assert all(f"\n{heading}" in spec["documentation"] for heading in headings)
    assert not [entry for entry in spec["parameters"] if "_" in entry["label"]]


@pytest.mark.parametrize("name", SPECS)
def test_make_passes_every_argument_with_its_default(platform, name):
    signature = inspect.signature(getattr(learnrx, name)).parameters
    passed = arguments(place(platform, name))
    assert set(passed) == set(signature)
    assert set(signature) <= {parameter["id"] for parameter in SPECS[name]["parameters"]}
    defaults = {key: one.default for key, one in signature.items() if one.default is not one.empty}
    assert {key: passed[key] for key in defaults} == defaults


@pytest.mark.parametrize("name", BLOCKS)
def test_each_field_sets_the_argument_of_its_name_alone(platform, name):
    before = repr_of(arguments(place(platform, name)))
    for parameter in SPECS[name]["parameters"]:
        if (key := parameter["id"]) in before:
            choices = [str(choice) for choice in parameter.get("options", ["7", "8"])]
            other = next(choice for choice in choices if choice != str(parameter.get("default")))
            after = repr_of(arguments(place(platform, name, **{key: other})))
            assert [one for one in before if before[one] != after[one]] == [key]


def repr_of(values):
    return {key: repr(value) for key, value in values.items()}


@pytest.mark.parametrize("name", BLOCKS)
def test_its_defaults_make_a_block_with_those_ports_and_setters(platform, name):
    block = place(platform, name)
    assert not [text for _, text in block.iter_error_messages() if "not connected" not in text]
    made = execute(block, learnrx)
    sizes = {"byte": 1, "float": 4, "complex": 8}
    streams = made._chain if name == "turbo_transmitter" else [made]
    for ports, signature in (
        (block.sinks, streams[0].in_sig()),
        (block.sources, streams[-1].out_sig()),
    ):
        shown = [sizes[port.dtype] * port.vlen for port in ports if port.domain == "stream"]
        assert shown == [item.itemsize for item in signature]
    for callback in block.get_callbacks():
        eval(callback, block.parent.namespace | {"self": SimpleNamespace(b=made)})
    setters = {ast.parse(call).body[0].value.func.attr for call in block.get_callbacks()}
    assert setters == {f"set_{key}" for key in arguments(block)} & set(dir(made))


@pytest.mark.parametrize(("name", "key"), TEXT_FIELDS)
def test_typed_text_stays_text(platform, name, key):
    for text in TEXTS:
        assert arguments(place(platform, name, **{key: text}))[key] == text
    assert arguments(place(platform, name, **{key: ""}))[key] is None


@pytest.mark.parametrize(
    ("values", "order", "shape"),
    [
        ({}, 2, (512,)),
        ({"constellation": "16qam", "preamble_length": "64", "users": "3"}, 16, (64, 3)),
        ({"constellation": "custom", "points": "[0, 1, 3]", "preamble_seed": "5"}, 3, (512,)),
        ({"preamble_source": "given", "preamble": "[0, 1] * 4"}, 2, (8,)),
        ({"preamble_source": "absent"}, 2, (0,)),
        ({"preamble_source": "absent", "users": "1 + 1"}, 2, (0, 2)),
    ],
)
def test_companion_and_generated_code_make_the_same_frame(platform, values, order, shape):
    block = place(platform, "frame_format", payload_length="100", **values)
    assert block.is_valid()
    shown, made = block.parent.namespace["frame"], execute(block, learnrx)
    assert (made.constellation.order, made.preamble.shape) == (order, shape)
    assert repr(shown) == repr(made)
    np.testing.assert_array_equal(shown.preamble, made.preamble)


def test_a_generated_link_runs_on_a_stock_constellation(platform, tmp_path):
    flowgraph = new_flowgraph(platform)
    add(flowgraph, "variable", "size", value="300")
    add(flowgraph, "variable_constellation", "stock", type="qpsk")
    shape = {"constellation": "custom", "points": "stock", "payload_length": "size"}
    add(flowgraph, "learnrx_frame_format", "frame", start_tag="frame", **shape)
    chain = [
        add(
            flowgraph,
            "blocks_vector_source_x",
            "a",
            type="byte",
            vector="[3] * 600",
            repeat="False",
        ),
        add(flowgraph, "learnrx_frame_builder", "b", gap="size"),
        add(flowgraph, "learnrx_isi_awgn_channel", "c", input_type="complex"),
        add(flowgraph, "learnrx_preamble_sync", "d", input_type="complex"),
        add(flowgraph, "learnrx_payload_extractor", "e", input_type="complex"),
        add(flowgraph, "blocks_vector_sink_x", "f"),
    ]
    flowgraph.rewrite()
    for source, sink in pairwise(chain):
        flowgraph.connect(source.sources[0], sink.sinks[0])
    flowgraph.rewrite()
    flowgraph.validate()
    assert not flowgraph.get_error_messages()
    generator = platform.Generator(flowgraph, str(tmp_path))
    generator.write()
    link = runpy.run_path(generator.file_path)["example"]()
    run(link)
    assert len(link.f.data()) == 600
