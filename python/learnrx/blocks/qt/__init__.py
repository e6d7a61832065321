"""The Qt sinks. Their blocks only store the newest data, and their widgets draw it on a timer.

Qt is imported when a block is asked for its widget.
"""
