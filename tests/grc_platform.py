"""Placing blocks in flowgraphs with Companion's own code, without its window."""

from pathlib import Path

import pytest
from gnuradio.grc.core.platform import Cache, Platform
from gnuradio.learnrx.cli.locations import companion_options

# Reading all of GNU Radio's own blocks would take many seconds.
STOCK = ["*.domain", "options.*", "variable.*", "digital_constellation.*", "blocks_vector_s*"]
VARIABLES = {"frame_format": "frame", "packet_code": "code"}


def load_platform(blocks_folder, cache):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "gnuradio.grc.core.platform.Cache", lambda _, **options: Cache(str(cache), **options)
        )
        companion = Platform(**companion_options())
        folders = map(Path, companion.config.block_paths)
        stock = [
            path for folder in folders for name in STOCK for path in folder.glob(f"{name}.yml")
        ]
        companion.build_library([*map(str, stock), str(blocks_folder)])
    return companion


def add(flowgraph, key, name, **values):
    block = flowgraph.new_block(key)
    for parameter, value in {"id": name, **values}.items():
        block.params[parameter].set_value(value)
    return block


def new_flowgraph(platform):
    flowgraph = platform.make_flow_graph()
    flowgraph.options_block.params["id"].set_value("example")
    flowgraph.options_block.params["generate_options"].set_value("no_gui")
    return flowgraph


def place(platform, name, **values):
    """The block `name` in a flowgraph with a frame format and a packet code."""
    flowgraph = new_flowgraph(platform)
    if name not in VARIABLES:
        length = "1000" if name.startswith("turbo") else "None"
        add(flowgraph, "learnrx_frame_format", "frame", start_tag="start", payload_length=length)
        add(flowgraph, "learnrx_packet_code", "code")
    block = add(flowgraph, f"learnrx_{name}", VARIABLES.get(name, "b"), **values)
    if "need_qt_gui" in block.flags:
        flowgraph.options_block.params["generate_options"].set_value("qt_gui")
    for _ in range(2):  # The second pass sees the variables of the first.
        flowgraph.rewrite()
    flowgraph.validate()
    return block
