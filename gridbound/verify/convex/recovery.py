"""The judgement of an AC optimum that was recovered from an SDP of rank one."""

from dataclasses import replace

from gridbound.verify.convex.answer import VerifiedConvex
from gridbound.verify.optimum import VerifiedOptimum


def attains_bound(relaxed: VerifiedConvex, cost: float | None) -> bool:
    bound = relaxed.lower_bound
    return cost is not None and bound is not None and cost - bound <= relaxed.accuracy


def with_recovered(relaxed: VerifiedConvex, local: VerifiedOptimum) -> VerifiedConvex:
    """A verified optimum that costs no more than the proven bound is the global one.

    The rank is known only to a tolerance, so without such a point it does not count as one.
    """
    if not attains_bound(relaxed, local.objective):
        return replace(relaxed, rank_one=False)
    return replace(relaxed, recovered=local)
