"""Errors that callers tell apart."""


class TrainingError(ValueError):
    """The preamble, as sent or as received, carries too little to learn from."""


class ModelFileError(ValueError):
    """A model file is damaged, foreign, too new or made for another detector."""


class Cancelled(Exception):
    """Training was told to stop."""
