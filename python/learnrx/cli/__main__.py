"""`python -m gnuradio.learnrx.cli` is the learnrx command under a chosen interpreter."""

import sys

from . import main

if __name__ == "__main__":
    sys.exit(main())
