"""Intervals for sums of sampled items, each weighted by the inverse of its chance."""

from math import log, sqrt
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


def sure_range(found: float, rate: float, risk: float) -> tuple[float, float]:
    """The totals from which a sample at `rate` can show `found`, but for a chance `risk` on each side.

    These are Chernoff's bounds, which hold far into the tails, where a normal curve does not.

    >>> [round(total) for total in sure_range(1000, 0.1, 1e-9)]
    [8098, 12254]
    """
    if rate == 1:
        return found, found
    c = -log(risk)
    low = found + c * 2 / 3 - sqrt(2 * c * found + 4 / 9 * c * c) if found > 2 * c / 3 else 0
    return max(low / rate, found), (found + c + sqrt(2 * c * found + c * c)) / rate
