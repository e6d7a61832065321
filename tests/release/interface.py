"""The public interface as plain data, and what of an earlier one it breaks.

`python -m release.interface COMMIT`, run in tests/, writes the installed release's snapshot to
interfaces/VERSION+COMMIT.yml. It never replaces one. New members go in `documented_members` first.
"""

import argparse
import ast
import dataclasses
import inspect
import tempfile
from importlib import import_module
from inspect import Parameter
from pathlib import Path

import numpy as np
import pmt
import yaml
from flowgraphs import run, source_for, stream
from gnuradio import blocks, gr, learnrx
from gnuradio.learnrx import cli, experiments
from gnuradio.learnrx.cli.locations import blocks_folder
from gnuradio.learnrx.core import channels, isi, mimo
from gnuradio.learnrx.core.coding.packets import Layout
from gnuradio.learnrx.core.coding.receiving import receive_packets
from gnuradio.learnrx.core.demodulation import Demodulator
from grc_platform import load_platform, place

from release import release_name

SNAPSHOTS = Path(__file__).with_name("interfaces")
# Modules whose names are all public.
MODULES = [
    "core.isi",
    "core.mimo",
    "core.channels",
    "core.demodulation",
    "core.errors",
    "experiments",
]
# What the manual takes from other modules.
NAMES = [
    "core.coding.packets.Layout",
    "core.coding.receiving.receive_packets",
    "core.constellation.Constellation",
    "core.likelihoods.base.Likelihood",
]
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)

PREAMBLE = learnrx.make_preamble("bpsk", 128)
FRAME = learnrx.frame_format("bpsk", PREAMBLE, 500, "frame_start")
UNTAGGED = learnrx.frame_format("bpsk", PREAMBLE, 500)
TWO_USERS = learnrx.frame_format("bpsk", learnrx.make_preamble("bpsk", 128, users=2), 500)


def current():
    return {
        "python": python_names(),
        "message ports": message_ports(),
        "streams": tags_and_statuses(),
        "companion": companion_blocks(),
        "commands": {command: flags_of(command) for command in cli.COMMANDS},
        "choices": named_choices(),
    }


# --- Python


def make_blocks():
    arguments = {
        "deepsic": (TWO_USERS, 2),
        "demodulator": ("bpsk", 1),
        "error_rate_sink": (),
        "isi_awgn_channel": (),
        "isi_poisson_channel": (),
        "known_likelihood": (FRAME, [1, 0.5]),
        "mimo_awgn_channel": (2, 2),
        "mimo_map": (TWO_USERS, 2),
        "mimo_poisson_channel": (2, 2),
        "mimo_sic": (TWO_USERS, 2),
        "model_sink": (),
        "turbo_receiver": (FRAME, learnrx.packet_code()),
        "turbo_transmitter": (FRAME, learnrx.packet_code()),
    }
    names = set(learnrx.__all__) - {"frame_format", "make_preamble", "packet_code"}
    return {name: getattr(learnrx, name)(*arguments.get(name, [FRAME])) for name in sorted(names)}


def python_names():
    """Every public name, and the members that the manual gives it."""
    names = {name: described(getattr(learnrx, name)) for name in learnrx.__all__}
    for path in MODULES:
        module = import_module(f"{learnrx.__name__}.{path}")
        exported = getattr(module, "__all__", [name for name in vars(module) if name[0] != "_"])
        names |= {f"{path}.{name}": described(getattr(module, name)) for name in exported}
    for path in NAMES:
        module, _, name = path.rpartition(".")
        names[path] = described(getattr(import_module(f"{learnrx.__name__}.{module}"), name))
    for name, (instance, members) in documented_members().items():
        names[name] = names.get(name, {}) | members_of(instance, members.split())
    return names


def documented_members():
    """For each name an object, and the members to look for on it."""
    control = "fault status health look_ahead retrain freeze unfreeze reset save load"
    of_blocks = {
        "demodulator": "fault status look_ahead",
        "error_counter": "symbols symbol_errors bit_errors symbol_error_rate bit_error_rate reset",
        "error_rate_sink": "qwidget",
        "model_sink": "qwidget",
        "known_likelihood": "set_taps set_noise_variance",
        "preamble_sync": "frames carrier_offset false_alarm_rate look_ahead",
        "frame_builder": "",
        "payload_extractor": "",
        "turbo_receiver": f"{control} valid failed packet_bytes",
        "turbo_transmitter": "fault packet_bytes",
    }
    found = {}
    for name, block in make_blocks().items():
        if name.endswith("_channel"):
            setters = (f"set_{each}" for each in inspect.signature(type(block)).parameters)
            found[name] = block, " ".join(["channel", *setters])
        else:
            found[name] = block, of_blocks.get(name, control)

    detector = "constellation fitted fit fit_family decode detect detect_soft save load"
    for kind in (isi.ViterbiNet, isi.BCJRNet, isi.LearnedLikelihood):
        found[f"core.isi.{kind.__name__}"] = kind("bpsk"), detector
    for kind in (mimo.DeepSIC, mimo.MapDetector, mimo.SicDetector):
        found[f"core.mimo.{kind.__name__}"] = kind("bpsk", 2, 2), detector
    channel = "transmit response estimate noise_variance dark_rate quantiser_levels"
    fitted = isi.BCJRNet("bpsk", model="parametric").fit(received(), PREAMBLE)
    decoded, code = fitted.decode(received()), learnrx.packet_code()
    demodulator = Demodulator("bpsk", 1)
    return found | {
        "frame_format": (
            FRAME,
            "constellation preamble payload_length start_tag users data_length",
        ),
        "packet_code": (code, "payload_length packet_bytes"),
        "core.coding.packets.Layout": (Layout(FRAME, code), "encode"),
        "receive_packets()": (receive_packets(UNTAGGED, code, coded_frame())[0], "data is_valid"),
        "core.constellation.Constellation": (FRAME.constellation, "points order"),
        "core.demodulation.Demodulator": (demodulator, "demodulate restart push pull finish"),
        "demodulate()": (demodulator.demodulate(received()), "llrs times statuses"),
        "decode()": (decoded, "outputs statistics"),
        "decode().statistics": (decoded.statistics, "measured snr_db outlier_share alignment"),
        "decode().statistics.alignment": (
            decoded.statistics.alignment,
            "offset gain carrier_offset bias",
        ),
        "experiments.Result": (experiments.Result, "detector snr_db ser ser_low ser_high"),
        "frame_format().constellation": (FRAME.constellation, "points order"),
        "core.isi.Trellis": (isi.Trellis(2, 4), "branches states order"),
        "core.isi.Likelihood": (isi.known_channel("bpsk", [1, 0.5]), "log_likelihoods"),
        "core.isi.BCJRNet().fitted": (fitted.fitted, "describe name network"),
        "core.channels.IsiChannel": (
            channels.IsiChannel([1]),
            f"{channel} effective_taps log_likelihoods",
        ),
        "core.channels.MimoChannel": (channels.MimoChannel([[1]]), f"{channel} effective_matrix"),
        "experiments.Reception": (experiments.Reception, "payload parts"),
        "experiments.Sweep": (experiments.Sweep, "run"),
        "detect_soft()": (fitted.detect_soft(received()), "symbols llrs probabilities"),
    }


def described(thing):
    if isinstance(thing, dict):
        return {"keys": sorted(thing)}
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__[1:-2]]}
    if not callable(thing) or getattr(thing, "_is_protocol", False):
        return {}
    return {"call": signature_of(thing)}


def members_of(instance, names):
    members = {name: getattr(instance, name) for name in names if hasattr(instance, name)}
    methods = {name: signature_of(each) for name, each in members.items() if callable(each)}
    attributes = sorted(members.keys() - methods.keys())
    return methods | ({"attributes": attributes} if attributes else {})


def signature_of(function):
    """As Python writes it, without annotations. A default that is no literal shows as `...`."""
    parameters = list(inspect.signature(function).parameters.values())
    for base in getattr(function, "__mro__", ())[1:-1]:  # Spell out what is passed on to a base.
        if any(each.kind in VARIADIC for each in parameters) and "__init__" in vars(base):
            parameters = _passed_on(parameters, inspect.signature(base).parameters.values())
    plain = [
        each.replace(annotation=Parameter.empty, default=_literal(each.default))
        for each in parameters
        if each.name != "self"
    ]
    return str(inspect.Signature(plain)).replace("=Ellipsis", "=...")


def _passed_on(own, inherited):
    kinds, names = {each.kind for each in own}, {each.name for each in own}
    merged = [each for each in own if each.kind not in VARIADIC]
    for each in inherited:
        if each.name in names and each.kind not in VARIADIC:
            continue
        if Parameter.VAR_POSITIONAL in kinds or each.kind in VARIADIC:
            merged.append(each)
        elif each.default is not Parameter.empty:
            merged.append(each.replace(kind=Parameter.KEYWORD_ONLY))
    return sorted(merged, key=lambda each: each.kind)


def _literal(value):
    if dataclasses.is_dataclass(value) or repr(value) == "<factory>":
        return ...
    return value


# --- Flowgraphs


def message_ports():
    def names(ports):
        return sorted(set(map(str, pmt.to_python(ports) or [])) - {"system"})

    found = {
        name: {"in": names(block.message_ports_in()), "out": names(block.message_ports_out())}
        for name, block in make_blocks().items()
    }
    return {name: ports for name, ports in found.items() if any(ports.values())}


def received():
    """A frame of `FRAME`."""
    random = np.random.default_rng(0)
    points = 2.0 * np.r_[PREAMBLE, random.integers(2, size=500)] - 1
    return np.convolve(points, [1, 0.5])[:-1] + random.normal(0, 0.1, len(points))


def coded_frame():
    """A frame of `FRAME` that holds a packet."""
    layout = Layout(FRAME, learnrx.packet_code())
    points = 2.0 * np.r_[PREAMBLE, layout.encode(bytes(layout.packet_bytes))] - 1
    return points + np.random.default_rng(0).normal(0, 0.1, len(points))


def packet_metadata():
    """The keys of the turbo receiver's PDUs."""
    flowgraph, store = gr.top_block(), blocks.message_debug()
    receiver = learnrx.turbo_receiver(UNTAGGED, learnrx.packet_code())
    flowgraph.connect(source_for(np.dtype(np.float32), coded_frame()), receiver)
    flowgraph.msg_connect(receiver, "pdus", store, "store")
    run(flowgraph)
    return sorted(pmt.to_python(pmt.car(store.get_message(0))))


def tags_and_statuses():
    """The tags that blocks write, with the keys of those that are dictionaries."""

    def seen(result):
        found = {key: [] for _, key, _ in result.tags}
        for _, key, value in [*result.tags, *((0, "status", each) for each in result.statuses)]:
            if isinstance(value, dict):
                found[key] = sorted({*found.get(key, []), *value})
        return dict(sorted(found.items()))

    samples, idle = received(), np.random.default_rng(1).normal(0, 0.1, 1000)
    bursts = np.r_[idle, samples, idle, samples, idle]
    tags = [(1000, "frame_start"), (1300, "rx_time"), (2000 + len(samples), "frame_start")]
    detector, payload = learnrx.viterbinet(FRAME, model="parametric"), np.zeros(500)
    found = {
        "frame_builder": seen(stream(payload, learnrx.frame_builder(FRAME))),
        "preamble_sync": seen(stream(bursts, learnrx.preamble_sync(FRAME))),
        "payload_extractor": seen(
            stream(np.zeros(len(bursts)), learnrx.payload_extractor(FRAME), tags=tags[:1])
        ),
        "viterbinet": seen(stream(bursts, detector, tags=tags)),
        "demodulator": seen(stream(np.tile(samples, 4), learnrx.demodulator("bpsk", 1))),
        "turbo_receiver": {"pdus": packet_metadata()},
    }
    with tempfile.TemporaryDirectory() as folder:
        detector.save(f"{folder}/model")
        other = learnrx.viterbinet(FRAME, model="parametric")
        command = pmt.cons(pmt.intern("load"), pmt.intern(f"{folder}/model"))
        other.to_basic_block()._post(pmt.intern("control"), command)
        found["viterbinet, after load"] = seen(stream(bursts, other, tags=tags[:1]))
    symbols = np.r_[TWO_USERS.preamble, np.random.default_rng(2).integers(2, size=(500, 2))]
    for name in ("deepsic", "mimo_sic"):
        chain = learnrx.mimo_awgn_channel(2, 2, 20), getattr(learnrx, name)(TWO_USERS, 2)
        found[name] = seen(stream(2.0 * symbols - 1, *chain))
    return found


def companion_blocks():
    """Each block's parameters, and its ports as Companion draws them by default."""
    with tempfile.TemporaryDirectory() as folder:
        platform = load_platform(blocks_folder(), Path(folder, "cache.json"))
    found = {}
    for path in sorted(blocks_folder().glob("*.block.yml")):
        spec = yaml.safe_load(path.read_bytes())
        block = place(platform, spec["id"].removeprefix("learnrx_"))
        found[spec["id"]] = {
            "parameters": {each["id"]: _field(each) for each in spec["parameters"]},
            **_ports("in", block.sinks),
            **_ports("out", block.sources),
        }
    return found


def _field(parameter):
    options = {"options": list(map(str, parameter["options"]))} if "options" in parameter else {}
    return {"default": str(parameter.get("default", "")), **options}


def _ports(side, ports):
    """By their keys in a saved flowgraph: a stream port's number, or a message port's id."""
    return {
        f"{side} {port.key}": {
            "type": port.dtype if port.domain == "message" else f"{port.dtype} x {port.vlen}",
            "required": not (port.optional or port.hidden),
        }
        for port in ports
    }


# --- The command


def flags_of(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"{cli.__name__}.{command}").add_arguments(parser)
    return flags_in(parser)


def flags_in(parser):
    found, positionals = {}, 0
    for action in parser._actions:
        positionals += not action.option_strings
        for flag in action.option_strings or [f"argument {positionals}"]:
            entry = found[flag] = {"takes": 1 if action.nargs is None else action.nargs}
            if action.required:
                entry["required"] = True
            if action.nargs != 0 and action.default not in (None, (), []):
                entry["default"] = str(action.default)
            if action.choices:
                entry["choices"] = list(map(str, action.choices))
    return found


def named_choices():
    """The values that commands check for themselves."""
    tables = {
        "experiments.scenario": ["CHANNELS"],
        "experiments.detectors": ["ISI_DETECTORS", "MIMO_DETECTORS"],
        "experiments.paper": ["FIGURES"],
        "files.formats": ["CONTAINERS"],
    }
    return {
        name.lower(): sorted(getattr(import_module(f"{learnrx.__name__}.{module}"), name))
        for module, names in tables.items()
        for name in names
    }


# --- The comparison


def breaks(old, new, path=()):
    """Each way in which `new` fails a user of `old`. Additions that ask for nothing are free."""
    place = " > ".join(path)
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from breaks(value, new[key], (*path, key))
            elif key not in ("choices", "required"):  # Without these, more is accepted.
                yield f"{place}: {key} is gone"
        for key in new.keys() - old.keys():
            added = new[key] if isinstance(new[key], dict) else {key: new[key]}
            if added.get("required") or key == "choices":
                yield f"{place}: {key} is a new demand"
    elif isinstance(old, list) and isinstance(new, list):
        yield from (f"{place}: {each} is gone" for each in old if each not in new)
    elif path[0] == "python" and isinstance(old, str) and isinstance(new, str):
        yield from (f"{place}: {fault}" for fault in signature_breaks(old, new))
    elif old != new and (path[-1], old, new) not in (("required", True, False), ("takes", 1, "*")):
        yield f"{place}: {old!r} has become {new!r}"


def signature_breaks(old, new):
    """Keyword-only parameters have no order that a caller could rely on."""
    before, after = _parsed(old), _parsed(new)
    for name, (position, default) in before.items():
        if name not in after:
            yield f"{name} is gone"
        elif after[name][0] != position:
            yield f"{name} has moved from {position} to {after[name][0]}"
        elif default is not None and after[name][1] != default:
            yield f"the default of {name} has gone from {default} to {after[name][1]}"
    yield from (
        f"{name} is new and has no default"
        for name, (_, default) in after.items()
        if name not in before and default is None
    )


def _parsed(signature):
    """Each parameter's place in a call, and its default as text."""
    arguments = ast.parse(f"def f{signature}: pass").body[0].args
    ordered = [*arguments.posonlyargs, *arguments.args]
    places = [
        f"position {at}" + " only" * (at < len(arguments.posonlyargs)) for at in range(len(ordered))
    ]
    places += ["keyword only"] * len(arguments.kwonlyargs)
    defaults = [None] * (len(ordered) - len(arguments.defaults))
    defaults += [*arguments.defaults, *arguments.kw_defaults]
    found = {
        each.arg: (place, default and ast.unparse(default))
        for each, place, default in zip(
            [*ordered, *arguments.kwonlyargs], places, defaults, strict=True
        )
    }
    stars = {"*": arguments.vararg, "**": arguments.kwarg}
    return found | {star: (star, "") for star, present in stars.items() if present}


# --- The file


class _Dumper(yaml.SafeDumper):
    """Writes each parameter, port and flag on one line."""

    def represent_dict(self, entries):
        is_leaf = not entries.keys().isdisjoint({"default", "takes", "type", "in"})
        return self.represent_mapping("tag:yaml.org,2002:map", entries, flow_style=is_leaf)


_Dumper.add_representer(dict, _Dumper.represent_dict)

if __name__ == "__main__":
    path = SNAPSHOTS / f"{release_name()}.yml"
    text = yaml.dump(current(), None, _Dumper, default_flow_style=None, sort_keys=False, width=1000)
    with path.open("x", encoding="utf-8") as file:
        file.write(f"# Written by `python -m release.interface`. Never edit it.\n{text}")
