"""Where a large or a failed optimal power flow would gain from the method "kronecker"."""

from dataclasses import replace

from gridbound.api.optimum.methods import METHODS
from gridbound.cases.network.network import Network
from gridbound.results.points import OpfResult
from gridbound.verify.status import NOT_CONVERGED

ADVISED = METHODS["kronecker"]
LONG_WAIT = 2000  # buses, from which the other methods take ten seconds or more


def faster_method(method: str, net: Network, formulation: str | None) -> str:
    """For the end of a progress line. `formulation` is the one that the user asked for.

    It names the OPF, since a study that starts with one has no method of its own to choose.
    """
    if len(net.buses) < LONG_WAIT or not _is_alternative(method, net, formulation):
        return ""
    return f" (an OPF is faster by method {ADVISED.name})"


def with_advice(result: OpfResult, net: Network, formulation: str | None) -> OpfResult:
    """None is given where a proof or a diagnosis has put the fault on the limits."""
    is_open = result.status == NOT_CONVERGED and not result.diagnosis_rows
    if not (is_open and _is_alternative(result.method, net, formulation)):
        return result
    advice = f"The optimal power flow by the method {ADVISED.name!r} may succeed"
    return replace(result, message=f"{result.message}. {advice}")


def _is_alternative(method: str, net: Network, formulation: str | None) -> bool:
    is_other = method != ADVISED.name and (not formulation or formulation in ADVISED.formulations)
    return is_other and not ADVISED.lacks(net)
