"""The guard for releases, and the commands that record one."""

import argparse

from gnuradio import learnrx


def release_name():
    """VERSION+COMMIT, from the command line. Two releases may carry the same version."""
    parser = argparse.ArgumentParser()
    parser.add_argument("commit", help="the short hash of the installed release")
    return f"{learnrx.__version__}+{parser.parse_args().commit}"
