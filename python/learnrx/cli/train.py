"""Learn a channel from a recording's preambles, or a start from several, and save the model."""

import argparse
import json
import time
from itertools import product
from pathlib import Path
from typing import Any

from ..core.isi import ViterbiNet
from ..core.observation import Pool
from ..experiments.scenario import Point
from ..files.recording import FileError
from .emulation import LISTS, add_isi_arguments, numbers_of, scenario_of
from .receiving.diagnosis import check_reading
from .receiving.opening import check_outputs, open_link
from .receiving.options import add_link_arguments
from .receiving.report import report_of, show
from .receiving.session import Session

_EMULATED_PILOTS = 4000
_MOST_CHANNELS = 200


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Several recordings or emulated channels give a start for their family: with it as "
        f"--model-file, a like channel is learned from few pilots. {LISTS}"
    )
    add_link_arguments(parser, recordings="*")
    add = parser.add_argument_group("emulated channels, in place of recordings").add_argument
    add("--emulate", dest="channel", choices=("isi_awgn", "isi_poisson"))
    add("--snr-db", "--snr", nargs="+", metavar="LIST", help="each channel is learned at each")
    add_isi_arguments(add)
    add = parser.add_argument_group("results").add_argument
    add("--output", type=Path, required=True, metavar="FILE", help="the model, a .safetensors file")
    add("--json", action="store_true", help="print the report as JSON")


def run(arguments: argparse.Namespace) -> int:
    _check_sources(arguments)
    check_outputs([arguments.output], [*arguments.recording, arguments.preamble])
    outputs, began = {"output": str(arguments.output)}, time.perf_counter()
    if len(arguments.recording) == 1:
        session = _trained(arguments, arguments.recording[0])
        session.link.receiver.save(arguments.output)
        show(report_of(session) | {"outputs": outputs}, arguments.json)
        return 0
    detector, pools = _recorded(arguments) if arguments.recording else _emulated(arguments)
    model, seconds = detector.learn_family(pools), time.perf_counter() - began
    detector.write_model(model, arguments.output)
    report = {"channels": len(pools), "pilots": model.pilots, "memory": model.memory}
    if arguments.json:
        print(json.dumps(report | {"training_time": seconds, "outputs": outputs}, indent=2))
    else:
        print(
            f"Learned a start from {len(pools)} channels and {model.pilots} pilots, with memory "
            f"{model.memory}, in {seconds:.0f} s\nWrote {arguments.output}"
        )
    return 0


def _check_sources(arguments: argparse.Namespace) -> None:
    if bool(arguments.recording) == bool(arguments.channel):
        raise ValueError("give one or more recordings, or else --emulate")
    needed = ("snr_db",) if arguments.channel else ("preamble", "constellation")
    foreign = ("preamble",) if arguments.channel else ("snr_db", "gamma", "taps", "impairments")
    source = "--emulate" if arguments.channel else "a recording"
    for name in (*needed, *foreign):
        if bool(getattr(arguments, name)) != (name in needed):
            verb = "needs" if name in needed else "does not go with"
            raise ValueError(f"{source} {verb} --{name.replace('_', '-')}")
    if len(arguments.recording) != 1 and arguments.detector == "deepsic":
        raise ValueError(
            "a start is learned for viterbinet and bcjrnet: give deepsic one recording"
        )
    if len(arguments.recording) != 1 and arguments.memory == "auto":
        raise ValueError("a start has one memory: give --memory a number")


def _trained(arguments: argparse.Namespace, recording: Path) -> Session:
    link = open_link(argparse.Namespace(**vars(arguments) | {"recording": recording}))
    check_reading(link)
    session = Session(link)
    session.train()
    return session


def _recorded(arguments: argparse.Namespace) -> tuple[Any, list[Pool]]:
    pools: list[Pool] = []
    kinds = set()
    for recording in arguments.recording:
        receiver = _trained(arguments, recording).link.receiver
        kinds.add((receiver.detector.input_type, receiver.detector.step))
        if len(kinds) > 1:
            raise FileError(
                recording, "differs from the first in being real, complex or oversampled"
            )
        pools.append(receiver.trainer.preambles)
    return receiver.detector, pools


def _emulated(arguments: argparse.Namespace) -> tuple[Any, list[Pool]]:
    scenario = scenario_of(argparse.Namespace(**vars(arguments) | {"payload_length": 1}))
    cases = list(product(numbers_of("--snr-db", arguments.snr_db), range(len(scenario.responses))))
    if len(cases) > _MOST_CHANNELS:
        raise ValueError(
            f"{len(cases)} channels and SNRs are more than the limit of {_MOST_CHANNELS}"
        )
    frames = [scenario.transmit(Point(snr_db, _EMULATED_PILOTS), n)[0] for snr_db, n in cases]
    options = scenario.responses.shape[1], frames[0].input_type, arguments.model or "auto"
    detector = ViterbiNet(scenario.constellation, *options, seed=arguments.seed)
    return detector, [[detector.pilots_in(one.samples, one.preamble)] for one in frames]
