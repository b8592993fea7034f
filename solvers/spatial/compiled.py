"""The way from the cvxpy model to a `ConicProgram`, and from its solutions back."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridbound.cases.arrays import Floats
from gridbound.cases.network.convex_answer import ConvexAnswer
from gridbound.cases.network.network import Network
from gridbound.cases.network.regions import COORDINATES, RegionClaim
from gridbound.models.convex_flow import convex_flow, convex_objective
from gridbound.solvers.relaxation.solve import SDP_SCALE, SETTINGS, read_answer, typical_slope
from gridbound.solvers.spatial.conic import ConicProgram, ConicSolution


class CompiledRelaxation:
    """The SDP of a network. Only its `program` goes to the workers, who then need no cvxpy."""

    def __init__(self, net: Network, objective: str) -> None:
        self._model = model = convex_flow(net, "sdp")
        scale = SDP_SCALE / typical_slope(model, objective)
        # This equation is taken out again. It is the last one, and shows where x has each variable.
        marked = cp.hstack([model.variables[name] for name in (*COORDINATES, "squared_current")])
        self._problem = cp.Problem(
            cp.Minimize(scale * convex_objective(model, objective)),
            [*model.constraints.values(), marked == 0],
        )
        data, self._chain, self._inverse = self._problem.get_problem_data(
            cp.CLARABEL, solver_opts={}
        )
        a, sizes = sparse.csr_array(data["A"]), data["dims"]
        marks = np.arange(sizes.zero - marked.size, sizes.zero)
        self._is_kept = ~np.isin(np.arange(a.shape[0]), marks)
        coordinates, currents = np.split(marks, [marked.size - len(net.branches)])
        self.program = ConicProgram(
            net=net,
            curvature=data["P"].diagonal() if "P" in data else np.zeros(len(data["c"])),
            c=data["c"],
            constant=float(self._inverse[-1]["offset"]),
            a=a[self._is_kept],
            b=data["b"][self._is_kept],
            cones=(
                ("ZeroConeT", sizes.zero - marked.size),
                ("NonnegativeConeT", sizes.nonneg),
                *(("SecondOrderConeT", size) for size in sizes.soc),
                *(("PSDTriangleConeT", size) for size in sizes.psd),
            ),
            coordinates=a[coordinates],
            currents=a[currents],
            scale=scale,
            settings=SETTINGS,
        )

    def claim(self, solution: ConicSolution) -> RegionClaim:
        """Its multipliers, by the names that the verifier knows."""
        laws = self._answer(solution).multipliers
        return RegionClaim(
            solution.objective, laws, solution.sides, solution.cuts, solution.cut_slopes
        )

    def values(self, solution: ConicSolution) -> dict[str, Floats]:
        """Its variables, by their names."""
        return dict(self._answer(solution).values)

    def _answer(self, solution: ConicSolution) -> ConvexAnswer:
        z = np.zeros(len(self._is_kept))
        z[self._is_kept] = solution.z
        raw = SimpleNamespace(
            status="Solved", x=solution.x, z=z, obj_val=0.0, iterations=0, solve_time=0.0
        )
        return read_answer(self._model, self._problem, self._chain, self._inverse, raw, scale=1.0)
