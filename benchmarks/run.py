"""Run the benchmarks, and print their tables as Markdown. Timings need an idle machine."""

import argparse
import subprocess
import sys
from pathlib import Path

NAMES = (
    "speed", "packets", "multiuser_speed", "training", "scaling", "first_run", "live",
    "accuracy_isi", "accuracy_mimo", "networks", "radio", "random_links", "short_preambles",
    "sync_words", "recordings", "demodulation", "false_alarms", "antennas", "turbo",
    "changing_links", "bursts", "easy_bursts", "passes",
)  # fmt: skip


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of: {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()!r}")
    scripts = [Path(__file__).with_name(f"{name}.py") for name in names]
    return max(abs(subprocess.call([sys.executable, script])) for script in scripts)


if __name__ == "__main__":
    sys.exit(main())
