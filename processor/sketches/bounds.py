"""Intervals for sums of sampled items, each weighted by the inverse of its chance."""

from math import sqrt
from statistics import NormalDist


def z_score(confidence: float) -> float:
    """Standard errors on each side of a two-sided interval."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def score_margins(variance: float, unit: float, z: float) -> tuple[float, float]:
    """How far below and above a weighted count the truth may lie.

    The variance of such a count grows with the count, by `unit` for each item, so a low draw also
    understates its own error. Solving for the truth, as Wilson's interval does, corrects that.

    >>> [round(margin) for margin in score_margins(variance=990 * 99, unit=99, z=1.96)]
    [452, 833]
    """
    shift = z * z * unit / 2
    spread = sqrt(z * z * variance + shift * shift)
    return spread - shift, spread + shift
