"""The solver behind `SolverFactory("gridbound.ipopt")`."""

from collections.abc import Mapping
from typing import Any

import cyipopt

from gridbound.solvers.algebraic.plugin import PyomoSolver
from gridbound.solvers.algebraic.run import Run
from gridbound.solvers.ipopt.run import run_ipopt


class IpoptSolver(PyomoSolver):
    name = "gridbound.ipopt"

    def _run(
        self, model: Any, options: Mapping[str, Any], tee: bool, warm: bool, timelimit: float | None
    ) -> Run:
        settings: dict[str, Any] = {"print_level": 5} if tee else {}
        if timelimit is not None:
            settings["max_wall_time"] = float(timelimit)
        warm = warm or options.get("warm_start_init_point") == "yes"
        return run_ipopt(model, {**settings, **options}, warm_start=warm)

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(cyipopt.IPOPT_VERSION)
