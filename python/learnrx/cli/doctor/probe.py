"""Trying code in another process, where a broken library can crash without harm."""

import subprocess
import sys
from typing import NamedTuple

from .. import locations

_TIME_LIMIT = 300  # Seconds. The self-test compiles kernels.
_IGNORE_WORKING_DIRECTORY = "import sys; sys.path[:] = filter(None, sys.path)\n"


class Outcome(NamedTuple):
    """The last line that the code printed, or else the last line of its error."""

    output: str = ""
    error: str = ""


def probe(code: str, python: str = sys.executable) -> Outcome:
    try:
        process = subprocess.run(
            [python, "-c", _IGNORE_WORKING_DIRECTORY + code],
            env=locations.child_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIME_LIMIT,
        )
    except subprocess.TimeoutExpired:
        return Outcome(error=f"no answer in {_TIME_LIMIT} s")
    except OSError as error:
        return Outcome(error=str(error))
    if process.returncode < 0:
        return Outcome(error=f"Python crashed with signal {-process.returncode}")
    if process.returncode:
        return Outcome(error=_last_line(process.stderr) or f"exit status {process.returncode}")
    return Outcome(output=_last_line(process.stdout))


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2].strip()
