"""Optimal power flows of one network under changing loads, each begun at the last one's optimum."""

from collections.abc import Mapping
from typing import Any

from gridbound.cases.network.network import Network
from gridbound.cases.network.opf_answer import OpfAnswer
from gridbound.cases.network.opf_options import OpfOptions
from gridbound.models.blocks.base import by_bus
from gridbound.models.blocks.injections import generator_limits
from gridbound.solvers.ipopt_opf.opf import answer_of, build, run_on_model

# A warm start takes about ten iterations. One that takes this many had better begin afresh.
MOST_WARM_ITERATIONS = 60


class WarmIpopt:
    """One model, built and compiled once. Networks may differ in loads and generators' limits."""

    def __init__(self, net: Network, problem: OpfOptions, options: Mapping[str, Any]) -> None:
        self._model = build(net, problem, "polar")
        self._options = {"max_iter": MOST_WARM_ITERATIONS, **options}

    def answer(self, net: Network) -> OpfAnswer:
        model, base = self._model, net.base_mva
        model.network = net
        for bus, p, q in by_bus(net, net.buses.p_load_mw / base, net.buses.q_load_mvar / base):
            model.p_load[bus], model.q_load[bus] = p, q
        generator_limits(model)
        run = run_on_model(model, self._options, warm_start=True)
        if run.converged:
            run.solution.load(model)
        return answer_of(model, run)
