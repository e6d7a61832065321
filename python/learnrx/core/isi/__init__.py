"""Detection on channels with memory: ViterbiNet, BCJRNet and their classical forms."""

from .detectors import BCJRNet, LearnedLikelihood, ViterbiNet
from .exact import bcjr, viterbi
from .likelihoods import Likelihood, known_channel, least_squares_channel
from .trellis import Trellis

__all__ = [
    "BCJRNet",
    "LearnedLikelihood",
    "Likelihood",
    "Trellis",
    "ViterbiNet",
    "bcjr",
    "known_channel",
    "least_squares_channel",
    "viterbi",
]
