"""Detection on channels with memory: ViterbiNet, BCJRNet and their classical forms."""

from ..likelihoods.base import Likelihood
from ..likelihoods.known import known_channel, least_squares_channel
from ..search.bcjr import bcjr, bcjrnet, sum_product
from ..search.result import SearchResult
from ..search.trellis import Trellis
from ..search.viterbi import viterbi, viterbinet
from .detectors import BCJRNet, LearnedLikelihood, ViterbiNet

__all__ = [
    "BCJRNet",
    "LearnedLikelihood",
    "Likelihood",
    "SearchResult",
    "Trellis",
    "ViterbiNet",
    "bcjr",
    "bcjrnet",
    "known_channel",
    "least_squares_channel",
    "sum_product",
    "viterbi",
    "viterbinet",
]
