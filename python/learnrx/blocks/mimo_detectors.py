"""The multiuser detectors as blocks: a vector of antennas in, a vector of users out."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from ..core.frame import FrameFormat, checked_frame
from ..core.link.model_file import read
from ..core.mimo import DeepSIC, MapDetector, SicDetector
from ..core.mimo.deepsic import MAX_DELAY
from .learned_port import LearningBlock


class deepsic(LearningBlock):
    """Learns a multiuser channel from the preamble, and detects every user's payload.

    The outputs are a symbol index for each user, then optionally each user's bit LLRs, then each
    user's symbol probabilities.

    Args:
        frame: The frame format. Its preamble has a column for each user.
        antennas: The length of an input vector.

    `retrain`, `background`, `model_file` and `tail` are those of `Receiver`, and the other
    arguments those of `DeepSIC`.
    """

    def __init__(
        self,
        frame: FrameFormat,
        antennas: int,
        input_type: str = "float",
        training: str = "sequential",
        *,
        memory: int = 1,
        iterations: int = 5,
        model: str = "auto",
        architecture: str = "auto",
        recipe: str = "fast",
        tracking: bool = True,
        online: bool = False,
        look_ahead: int = MAX_DELAY,
        retrain: str = "every_frame",
        background: bool = False,
        model_file: str | Path | None = None,
        tail: int = 0,
        seed: int = 0,
        llr_scale: float = 1.0,
        learn_from_payload: bool = True,
    ) -> None:
        detector = DeepSIC(
            checked_frame(frame).constellation,
            _stored_users(frame, model_file),
            antennas,
            input_type,
            training,
            memory=memory,
            iterations=iterations,
            model=model,
            architecture=architecture,
            recipe=recipe,
            tracking=tracking,
            online=online,
            look_ahead=look_ahead,
            seed=seed,
            learn_from_payload=learn_from_payload,
            llr_scale=llr_scale,
        )
        super().__init__(
            frame,
            detector,
            retrain=retrain,
            background=background,
            model_file=model_file,
            tail=tail,
        )


class mimo_map(LearningBlock):
    """The exhaustive search, with a given channel or one estimated from the preamble.

    Its ports are those of `deepsic`, and its options those of `MapDetector` and `Receiver`.
    """

    def __init__(
        self,
        frame: FrameFormat,
        antennas: int,
        input_type: str = "float",
        *,
        matrix: Any = None,
        noise: str = "gaussian",
        noise_variance: float | None = None,
        retrain: str = "every_frame",
        llr_scale: float = 1.0,
    ) -> None:
        detector = MapDetector(
            checked_frame(frame).constellation,
            _matrix_users(frame, matrix),
            antennas,
            input_type,
            matrix=matrix,
            noise=noise,
            noise_variance=noise_variance,
            llr_scale=llr_scale,
        )
        super().__init__(frame, detector, retrain=retrain)


class mimo_sic(LearningBlock):
    """Iterative soft interference cancellation, with a given channel or an estimated one.

    Its ports are those of `deepsic`, and its options those of `SicDetector` and `Receiver`.
    """

    def __init__(
        self,
        frame: FrameFormat,
        antennas: int,
        input_type: str = "float",
        *,
        iterations: int = 5,
        matrix: Any = None,
        noise: str = "gaussian",
        noise_variance: float | None = None,
        retrain: str = "every_frame",
        llr_scale: float = 1.0,
    ) -> None:
        detector = SicDetector(
            checked_frame(frame).constellation,
            _matrix_users(frame, matrix),
            antennas,
            input_type,
            iterations=iterations,
            matrix=matrix,
            noise=noise,
            noise_variance=noise_variance,
            llr_scale=llr_scale,
        )
        super().__init__(frame, detector, retrain=retrain)


def _stored_users(frame: FrameFormat, model_file: str | Path | None) -> int:
    """The number of users, which a saved model tells where there is no preamble."""
    if model_file and frame.preamble.shape == (0,):
        return read(model_file)[1].get("users", 1)
    return frame.users


def _matrix_users(frame: FrameFormat, matrix: Any) -> int:
    """The number of users, which a given matrix tells where there is no preamble."""
    if frame.preamble.shape == (0,):
        with suppress(TypeError, LookupError):  # The detector explains a bad matrix.
            return len(matrix[0])
    return frame.users
