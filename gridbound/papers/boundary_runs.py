"""The runs behind the tables of Dimitrovski and Tomsovic, all in per unit."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridbound.api.ranges.bounds import bounds
from gridbound.cases.formats.catalog import load
from gridbound.cases.network.network import Network
from gridbound.cases.uncertainty.boxes import Box
from gridbound.papers.exhibit import Setting, solved
from gridbound.results.bounds import BoundsResult

PUBLISHED_SEARCH, WIDEST, MONTE_CARLO = "boundary", "widest", "monte-carlo"
# The paper's 20,000 samples, drawn in parts, whose extremes show how much chance moves them.
SAMPLE_PARTS, SAMPLES_PER_PART = 10, 2000
WHOLE_300_BUS_BOX = "98.5:101.5"  # the other boxes of Table VI lie round one bus
LOCAL_BUS = 3
AT_AN_END_MW = 1e-6


class Target(NamedTuple):
    """One extreme of one quantity over one box, whose percentages are written as in 80:120."""

    case: str
    vary: str
    quantity: str
    side: str

    @property
    def outward(self) -> int:
        return 1 if self.side == "max" else -1

    @property
    def percentages(self) -> tuple[float, float]:
        low, high = self.vary.split(":")
        return float(low), float(high)


class Injection(NamedTuple):
    """A bus's net P or Q at a witness, and its values at the vertices of the box, in MW or MVAr."""

    name: str
    value: float
    corners: list[float]

    @property
    def is_inside(self) -> bool:
        return min(abs(self.value - corner) for corner in self.corners) > AT_AN_END_MW


class BoundaryRuns:
    """Each box is solved once by each method, for all the quantities that its case has in print."""

    def __init__(self, rows: list[dict[str, str]], setting: Setting) -> None:
        self._rows, self._workers = rows, setting.workers
        self._found: dict[tuple[str, str, str], list[BoundsResult]] = {}

    def printed_range(self, target: Target, method: str) -> tuple[float, float]:
        """The bounds that the paper prints for this method. Table IV has only errors."""
        key = (target.case, target.vary, target.quantity, method)
        return next(
            (float(row["min"]), float(row["max"]))
            for row in self._rows
            if row["table"] != "IV"
            and (row["case"], row["vary"], row["quantity"], row["method"]) == key
        )

    def printed(self, target: Target, method: str) -> float:
        low, high = self.printed_range(target, method)
        return high if target.side == "max" else low

    def extreme(self, target: Target, method: str) -> float:
        return (max if target.side == "max" else min)(self.extremes(target, method))

    def extremes(self, target: Target, method: str) -> list[float]:
        """One for each part of a Monte Carlo sample; any other method has just one."""
        return [_in_pu(part, target.quantity, target.side) for part in self._parts(target, method)]

    def base(self, target: Target) -> float:
        return _in_pu(self._parts(target, PUBLISHED_SEARCH)[0], target.quantity, "base")

    def witness(self, target: Target, method: str) -> list[Injection]:
        """The injections that a power flow is given, where this method attains its extreme."""
        (result,) = self._parts(target, method)
        at = result.witness(target.quantity, target.side)
        return list(_injections(result.network, at, target.percentages))

    def range_with_inner_inputs_free(self, target: Target, method: str) -> tuple[float, float]:
        """With the inputs that the witness has at a vertex kept there, and the others anywhere."""
        net, table = load(target.case), []
        for injection in self.witness(target, method):
            values = injection.corners if injection.is_inside else [injection.value]
            table.append((injection.name, min(values), max(values)))
        columns = dict(zip(("quantity", "min", "max"), zip(*table, strict=True), strict=True))
        box = Box.from_table(net, {name: list(cells) for name, cells in columns.items()})
        result = solved(bounds(net, box, [target.quantity], workers=self._workers))
        return _in_pu(result, target.quantity, "min"), _in_pu(result, target.quantity, "max")

    def _parts(self, target: Target, method: str) -> list[BoundsResult]:
        key = (target.case, target.vary, method)
        if key not in self._found:
            net = load(target.case)
            is_local = target.case == "ieee300" and target.vary != WHOLE_300_BUS_BOX
            box = Box.percent(net, *target.percentages, around=LOCAL_BUS if is_local else None)
            names = [row["quantity"] for row in self._rows if row["case"] == target.case]
            self._found[key] = [
                solved(bounds(net, box, names, workers=self._workers, **options))
                for options in _options(method)
            ]
        return self._found[key]


def _options(method: str) -> list[dict[str, Any]]:
    if method == MONTE_CARLO:
        return [
            {"method": method, "samples": SAMPLES_PER_PART, "seed": seed}
            for seed in range(SAMPLE_PARTS)
        ]
    if method == WIDEST:
        return [{"method": "boundary"}]
    return [{"method": method, "single_start": method == PUBLISHED_SEARCH}]


def _in_pu(result: BoundsResult, quantity: str, column: str) -> float:
    row = next(row for row in result.bound_rows if row["quantity"] == quantity)
    return float(row[column] / (1 if row["unit"] == "pu" else result.network.base_mva))


def _injections(
    net: Network, witness: Any, percentages: tuple[float, float]
) -> Iterator[Injection]:
    top, shares = net.topology, [percent / 100 for percent in percentages]
    generated = np.bincount(
        top.generator_at, np.where(top.generator_on, net.generators.p_mw, 0), len(net.buses)
    )
    for k, bus in enumerate(net.buses.number.tolist()):
        if not top.reference[k]:
            corners = [
                of_output * generated[k] - of_load * net.buses.p_load_mw[k]
                for of_output, of_load in itertools.product(shares, repeat=2)
            ]
            yield Injection(f"p:{bus}", witness.p_mw[bus], corners)
        if not top.regulated[k]:
            corners = [-share * net.buses.q_load_mvar[k] for share in shares]
            yield Injection(f"q:{bus}", witness.q_mvar[bus], corners)
