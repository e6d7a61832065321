"""Compile an installed tree's examples against its blocks: compile_examples.py SITE OUTPUT."""

import os
import subprocess
import sys
from pathlib import Path

site, output = map(Path, sys.argv[1:])
package = site / "gnuradio" / "learnrx"
examples = sorted((package / "examples").rglob("*.grc"))
if not examples:
    sys.exit(f"{package} holds no examples")

output.mkdir(parents=True, exist_ok=True)
environment = os.environ | {
    "PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")])),
    "GRC_BLOCKS_PATH": str(package / "grc"),
    "QT_QPA_PLATFORM": "offscreen",
}
grcc = [sys.executable, "-c", "import gnuradio.grc.compiler as grcc; grcc.main()"]
sys.exit(subprocess.call([*grcc, "--output", output, *examples], env=environment))
