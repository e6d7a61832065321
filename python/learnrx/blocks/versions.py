"""Which GNU Radio the blocks run on. CMake and the doctor ask too; scripts/setup repeats it."""

SERIES = (3, 10)


def gnuradio_fault() -> str:
    """Why the blocks cannot run on this interpreter's GNU Radio, or "" if they can."""
    from gnuradio import gr

    series = int(gr.major_version()), int(gr.api_version())
    if series < SERIES:
        cause = "is too old"
    elif series > SERIES:
        cause = "is not supported yet"
    elif not hasattr(gr.block_gateway, "detail"):  # Nothing else tells `unlock` from a new run.
        cause = "lacks block.detail(), as 3.11 does"
    else:
        return ""
    return f"GNU Radio {gr.version()} {cause}: gr-learnrx needs GNU Radio 3.10"
