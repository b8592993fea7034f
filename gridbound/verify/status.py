"""The three statuses, and the only functions that give one to a result."""

from typing import TypedDict

SOLVED, INFEASIBLE, NOT_CONVERGED = "solved", "infeasible", "not_converged"


class Verdict(TypedDict):
    """The two fields that every result takes from the verifier."""

    status: str
    message: str


def verdict(*faults: str) -> Verdict:
    """`solved` if every fault is empty; otherwise `not_converged`, with the first as message.

    The faults are the solver's own account of its failure, and then the findings of the checks.
    Outside the verifier it is only called with a fault, to say that there is no answer.
    """
    for fault in faults:
        if fault:
            return {"status": NOT_CONVERGED, "message": fault}
    return {"status": SOLVED, "message": ""}


def proven_infeasible(proof: str) -> Verdict:
    """Failing to converge is no proof, so this takes a proof in words."""
    return {"status": INFEASIBLE, "message": proof}
