"""Var allocation: the extension that the two-stage paper proposes."""

from collections.abc import Iterable, Mapping
from typing import Any

from gridbound.api.optimum.of_network import optimal_power_flow
from gridbound.cases.errors import require_choice
from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_options import Range
from gridbound.cases.network.var_support import VarPrice, with_var_sources
from gridbound.results.points import VarResult
from gridbound.results.result import extended
from gridbound.solvers.parallel.progress import Progress

METHODS = ("reduced-gradient", "kronecker", "ipopt")
LEAST_LISTED_PU = 1e-4


def allocate_var(
    net: Network,
    price: VarPrice,
    *,
    buses: Iterable[int] | None = None,
    max_mvar: float | None = None,
    method: str = "reduced-gradient",
    taps: bool | Range = False,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> VarResult:
    """Where and how much reactive support to add, so that generation and support cost least.

    `price` is per MVAr and hour, of either sign: one for all `buses` (by default every PQ bus), or
    a mapping by bus. `max_mvar` limits each, by default to 1 pu.
    """
    require_choice("method", method, METHODS)
    whole, own = with_var_sources(net, price, buses, max_mvar), len(net.generators)
    result = optimal_power_flow(whole, method=method, taps=taps, options=options, progress=progress)
    added = zip(
        whole.generators.bus[own:].tolist(),
        result.point.generator_mva.imag[own:].tolist(),
        whole.generators.q_cost[own:],
        strict=True,
    )
    rows = [
        {"bus": bus, "q_mvar": q, "cost": cost(q)}
        for bus, q, cost in added
        if result.solved and abs(q) > LEAST_LISTED_PU * net.base_mva
    ]
    # A candidate makes no P by definition, so that is no limit to report.
    sources = tuple(f"generator {row} " for row in range(own + 1, len(whole.generators) + 1))
    binding = tuple(
        b
        for b in result.binding_limits
        if not (b.limit.startswith("p_") and b.element.startswith(sources))
    )
    return extended(result, VarResult, allocation_rows=tuple(rows), binding_limits=binding)
