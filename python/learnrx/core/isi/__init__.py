"""Detection on channels with memory: ViterbiNet, BCJRNet and their classical forms."""

from ..likelihoods.base import Likelihood
from ..likelihoods.known import known_channel, least_squares_channel
from ..search.bcjr import bcjr, bcjrnet, sum_product
from ..search.result import SearchResult
from ..search.viterbi import viterbi, viterbinet
from ..trellis import Trellis
from .detectors import BCJRNet, LearnedLikelihood, ViterbiNet

__all__ = ["BCJRNet", "LearnedLikelihood", "ViterbiNet"]  # Detectors.
__all__ += ["Likelihood", "known_channel", "least_squares_channel"]  # Likelihoods.
__all__ += ["SearchResult", "Trellis", "bcjr", "bcjrnet", "sum_product", "viterbi", "viterbinet"]
