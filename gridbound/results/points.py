"""Results that hold an operating point."""

from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from gridbound.cases.arrays import Complexes, Internal
from gridbound.cases.network.limits import BindingLimit
from gridbound.cases.network.network import Network
from gridbound.cases.network.point import OperatingPoint, with_set_points
from gridbound.cases.network.tables import Branches, Buses, DcLines, Generators
from gridbound.results.result import Record, Result, Seconds, frame, number, records, require_solved
from gridbound.verify.physics import Check
from gridbound.verify.status import NOT_CONVERGED

if TYPE_CHECKING:
    import pandas as pd

    from gridbound.verify.optimum import VerifiedOptimum


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PowerFlowResult(Result):
    """An operating point and its `check`. Tables are in file order, and new on each access."""

    check: Check
    point: Internal[OperatingPoint]
    history_rows: Internal[tuple[Record, ...]]

    @property
    def loss_mw(self) -> float | None:
        return self.point.loss_mw if self.solved else None

    @property
    def buses(self) -> "pd.DataFrame":
        return self._table(self._bus_records(), "bus")

    @property
    def generators(self) -> "pd.DataFrame":
        return self._table(self._generator_records(), "generator")

    @property
    def branches(self) -> "pd.DataFrame":
        return self._table(self._branch_records(), "branch")

    @property
    def dc_lines(self) -> "pd.DataFrame":
        return self._table(self._dc_records(), "dc_line")

    @property
    def history(self) -> "pd.DataFrame":
        """A row for each iteration, whether or not they led to a solution."""
        return frame(self.history_rows, "iteration")

    def to_network(self) -> Network:
        """The network with this point as its set points: the start for a further study."""
        self._require_solved()
        return with_set_points(self.network, self.point)

    def to_dict(self) -> Record:
        return super().to_dict() | self._point_dict(self.solved)

    def _require_solved(self) -> None:
        """A point that is partial is no solution: it is only the `last_point`."""
        require_solved(self)

    def _point_dict(self, with_numbers: bool) -> Record:
        stationarity = self.check.max_stationarity
        tables = {
            "buses": self._bus_records,
            "generators": self._generator_records,
            "branches": self._branch_records,
            "dc_lines": self._dc_records,
        }
        return {
            "loss_mw": number(self.point.loss_mw) if with_numbers else None,
            **{name: rows() if with_numbers else [] for name, rows in tables.items()},
            "check": {
                "max_mismatch_pu": number(self.check.max_mismatch_pu),
                "max_violation_pu": number(self.check.max_violation_pu),
                "max_stationarity": None if stationarity is None else number(stationarity),
            },
        }

    def _bus_records(self) -> list[Record]:
        net, point = self.network, self.point
        return records(
            {
                "bus": net.buses.number,
                **user_labels(net.buses),
                "vm_pu": point.vm_pu,
                "va_deg": point.va_deg,
            }
            | self._bus_extras()
            | {"in_service": net.topology.bus_on}
        )

    def _bus_extras(self) -> Record:
        return {}

    def _generator_records(self) -> list[Record]:
        net, output = self.network, self.point.generator_mva
        return records(
            {
                "generator": range(1, len(output) + 1),
                **user_labels(net.generators),
                "bus": net.generators.bus,
                "p_mw": output.real,
                "q_mvar": output.imag,
                "in_service": net.topology.generator_on,
            }
        )

    def _branch_records(self) -> list[Record]:
        net, point, lines = self.network, self.point, self.network.branches
        heavier = np.maximum(abs(point.from_mva), abs(point.to_mva))
        top, vm = net.topology, np.where(point.vm_pu > 0, point.vm_pu, 1)
        current = np.maximum(
            abs(point.from_mva) / vm[top.branch_from], abs(point.to_mva) / vm[top.branch_to]
        )
        loading = np.maximum(heavier / lines.flow_limit_mva, current / lines.current_limit_mva)
        is_rated = np.isfinite(lines.flow_limit_mva) | np.isfinite(lines.current_limit_mva)
        return records(
            {"branch": range(1, len(lines) + 1), **user_labels(lines)}
            | {"from_bus": lines.from_bus, "to_bus": lines.to_bus}
            | _flow_columns(point.from_mva, point.to_mva)
            | {
                "loading_percent": np.where(is_rated, 100 * loading, np.nan),
                "tap": lines.ratio,
                "shift_deg": lines.shift_deg,
                "in_service": net.topology.branch_on,
            }
        )

    def _dc_records(self) -> list[Record]:
        net, point, dc = self.network, self.point, self.network.dc_lines
        return records(
            {"dc_line": range(1, len(dc) + 1), **user_labels(dc)}
            | {"from_bus": dc.from_bus, "to_bus": dc.to_bus}
            | _flow_columns(-point.dc_from_mva, -point.dc_to_mva)
            | {"in_service": net.topology.dc_on}
        )


def user_labels(table: Buses | Generators | Branches | DcLines) -> Record:
    """What the user calls each row, as far as the case says."""
    labels = {"element": table.element, "index": table.element_index} if any(table.element) else {}
    return labels | ({"name": table.name} if labels or any(table.name) else {})


def _flow_columns(into_from: Complexes, into_to: Complexes) -> Record:
    return {
        "p_from_mw": into_from.real,
        "q_from_mvar": into_from.imag,
        "p_to_mw": into_to.real,
        "q_to_mvar": into_to.imag,
    }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SoughtPoint(PowerFlowResult):
    """A point that an optimiser sought."""

    @property
    def last_point(self) -> "dict[str, pd.DataFrame] | None":
        """If it did not converge, the tables of the best point that it had. That is no solution."""
        if self.status != NOT_CONVERGED:
            return None
        point = self._point_dict(True)
        indexes = {
            "buses": "bus",
            "generators": "generator",
            "branches": "branch",
            "dc_lines": "dc_line",
        }
        return {name: frame(point[name], index) for name, index in indexes.items()}

    def to_dict(self) -> Record:
        last = self._point_dict(True) if self.status == NOT_CONVERGED else None
        return super().to_dict() | {"last_point": last}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OpfResult(SoughtPoint):
    """An optimum with its prices: `lmp` and `lmp_q` in `buses`, and the `binding` limits."""

    objective: float | None
    prices: Internal[Complexes]
    binding_limits: Internal[tuple[BindingLimit, ...]]
    diagnosis_rows: Internal[tuple[Record, ...]] = ()
    restart: Internal[object] = None  # what its method needs for a warm start

    @property
    def diagnosis(self) -> "pd.DataFrame":
        """The limits whose move from `value` to `needed` gives a solution, gravest first."""
        return frame(self.diagnosis_rows, None, ["limit", "element", "value", "needed", "unit"])

    @property
    def binding(self) -> "pd.DataFrame":
        """The limits at which the optimum rests, and what relaxing each by one unit would gain."""
        columns = [field.name for field in fields(BindingLimit)]
        return self._table([asdict(limit) for limit in self.binding_limits], None, columns)

    def to_dict(self) -> Record:
        binding = [asdict(limit) for limit in self.binding_limits if self.solved]
        return super().to_dict() | {
            "objective": self.objective,
            "binding": binding,
            "diagnosis": [dict(row) for row in self.diagnosis_rows],
        }

    def _bus_extras(self) -> Record:
        return {"lmp": self.prices.real, "lmp_q": self.prices.imag} if self.solved else {}


def optimum_result(
    verified: "VerifiedOptimum",
    method: str,
    history: tuple[Record, ...],
    seconds: Seconds,
    warnings: tuple[str, ...] = (),
) -> OpfResult:
    """What the verifier confirmed, with the account of how it was found."""
    return OpfResult(
        network=verified.net,
        **verified.verdict,
        method=method,
        iterations=history[-1]["iteration"] if history else 0,
        seconds=seconds,
        warnings=(*verified.net.warnings, *warnings, *verified.warnings),
        check=verified.check,
        objective=verified.objective,
        point=verified.point,
        history_rows=history,
        prices=verified.prices,
        binding_limits=verified.binding,
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class VarResult(OpfResult):
    """An optimum with reactive support added. `network` has the support as further generators."""

    allocation_rows: Internal[tuple[Record, ...]] = ()

    @property
    def allocation(self) -> "pd.DataFrame":
        """`q_mvar` (positive if capacitive) and its `cost` by bus, where any is added."""
        return self._table(self.allocation_rows, "bus", ["bus", "q_mvar", "cost"])

    def to_dict(self) -> Record:
        return super().to_dict() | {"allocation": [dict(row) for row in self.allocation_rows]}
