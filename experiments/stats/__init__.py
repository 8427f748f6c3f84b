"""Statistics for comparing optimisers. Lower values are better, and rank 1 is best."""

from jaxde.experiments.stats._constrained_scores import cec2017c_score, cec2020rw_score
from jaxde.experiments.stats._friedman import Friedman, critical_difference, friedman, holm
from jaxde.experiments.stats._pairs import (
    RankSum,
    SignedRank,
    SignTest,
    TTest,
    rank_sum,
    sign_test,
    signed_rank,
    t_test,
)
from jaxde.experiments.stats._progress import runtime_distribution, stage_ranks
from jaxde.experiments.stats._scores import Score, cec2017_score, cec2019_score, cec2022_score
from jaxde.experiments.stats._summary import ranks, summarize
from jaxde.experiments.stats._u_score import u_score

__all__ = [
    "Friedman",
    "RankSum",
    "Score",
    "SignTest",
    "SignedRank",
    "TTest",
    "cec2017_score",
    "cec2017c_score",
    "cec2019_score",
    "cec2020rw_score",
    "cec2022_score",
    "critical_difference",
    "friedman",
    "holm",
    "rank_sum",
    "ranks",
    "runtime_distribution",
    "sign_test",
    "signed_rank",
    "stage_ranks",
    "summarize",
    "t_test",
    "u_score",
]
