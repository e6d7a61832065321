"""The process that `learnrx companion` becomes: Companion, pressing Execute if given `--run`."""

import signal
import sys
from collections.abc import Callable
from importlib import import_module

from .. import locations


def load_companion() -> Callable[[], None]:
    """Companion's main function, with GTK 3 loaded. Unasked, PyGObject takes the newest GTK."""
    import gi

    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    gi.require_foreign("cairo")
    import_module("gi.repository.Gtk")
    return import_module("gnuradio.grc.main").main


def add_blocks() -> None:
    """Have Companion search this installation's blocks last, so that they override older ones.

    No setting does that in every build: some ignore `global_blocks_path`, and all search
    GRC_BLOCKS_PATH before their own prefix.
    """
    from gnuradio.grc.core.Config import Config

    if locations.blocks_out_of_step(locations.companion_search_path()):
        usual, ours = Config.block_paths.fget, str(locations.blocks_folder())
        Config.block_paths = property(
            lambda config: [*(folder for folder in usual(config) if folder != ours), ours]
        )


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C closes the window, with no traceback.
    try:
        companion = load_companion()
    except (ImportError, ValueError) as error:  # PyGObject raises ValueError if GTK 3 is missing.
        sys.exit(f"learnrx companion: error: {error} (`learnrx doctor` shows the fix)")
    from gi.repository import Gio, GLib, Gtk

    if not Gtk.init_check()[0]:
        sys.exit("learnrx companion: error: cannot open the display: check DISPLAY")

    def execute() -> None:
        Gio.Application.get_default().activate_action("flowgraph.execute")

    if "--run" in sys.argv:
        sys.argv.remove("--run")
        if hasattr(sys.modules["gnuradio.grc.main"], "run_qt"):  # The user may prefer that one.
            sys.argv.append("--gtk")
        GLib.idle_add(execute)  # The loop is first idle once the flowgraph is on the screen.
    add_blocks()
    companion()


if __name__ == "__main__":
    main()
