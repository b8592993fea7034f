"""A pandapower network, through pandapower's own conversion to branches and buses."""

import copy
from typing import Any

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.formats.matpower_columns import column_positions
from gridbound.cases.formats.pypower import from_pypower
from gridbound.cases.network.costs import PolynomialCost
from gridbound.cases.network.network import Network

UNSUPPORTED = ("dcline", "svc", "tcsc", "ssc", "vsc", "line_dc")
BUS, GEN, BRANCH = map(column_positions, ("idx_bus", "idx_gen", "idx_brch"))
RATINGS = [BRANCH.RATE_A, BRANCH.RATE_B, BRANCH.RATE_C]
ENDS = [BRANCH.F_BUS, BRANCH.T_BUS]
# By MATPOWER's column, pandapower's.
VOLTAGE_LIMITS = {BUS.VMAX: "max_vm_pu", BUS.VMIN: "min_vm_pu"}
UNIT_LIMITS = {
    GEN.QMAX: "max_q_mvar",
    GEN.QMIN: "min_q_mvar",
    GEN.PMAX: "max_p_mw",
    GEN.PMIN: "min_p_mw",
}


def from_pandapower(given: Any) -> Network:
    """Bus k is the bus with index k. Buses that closed switches join keep the lowest index."""
    name, pp = str(given.get("name") or "pandapower network"), copy.deepcopy(given)
    case = _converted(pp, name)
    # What follows these columns is pandapower's own.
    bus = np.array(case["bus"].real[:, : BUS.VMIN + 1])
    gen = np.array(case["gen"].real[:, : GEN.PMIN + 1])
    branch = np.array(case["branch"].real[:, : BRANCH.ANGMAX + 1])

    notes = _shunts_to_buses(case, bus, branch, name)
    notes += _number_buses(pp, bus)
    gen[:, GEN.GEN_BUS] = bus[gen[:, GEN.GEN_BUS].astype(int), BUS.BUS_I]
    branch[:, ENDS] = bus[branch[:, ENDS].astype(int), BUS.BUS_I]
    gen[:, GEN.MBASE], branch[:, RATINGS] = case["baseMVA"], _ratings(pp, branch)
    costs = _limits_and_costs(pp, gen, notes)

    net = from_pypower({"baseMVA": case["baseMVA"], "bus": bus, "gen": gen, "branch": branch}, name)
    return Network(
        buses=net.buses,
        generators=net.generators.columns() | {"p_cost": costs},
        branches=net.branches,
        base_mva=net.base_mva,
        name=name,
        warnings=tuple(notes),
    )


def _converted(pp: Any, name: str) -> Any:
    """A PYPOWER case. This leaves in `pp` the look-ups from its elements to the case's rows."""
    try:
        from pandapower.converter.pypower.to_ppc import to_ppc
    except ImportError:
        raise InputError("a pandapower network needs the package pandapower") from None
    _require_supported(pp, name)
    try:
        return to_ppc(pp, init="flat", mode="pf")
    except Exception as error:  # pandapower refuses a network in many ways
        raise InputError(f"{name}: pandapower cannot convert it: {error}") from None


def _number_buses(pp: Any, bus: Any) -> list[str]:
    """Give each row its element's index and voltage limits. Auxiliary buses get new numbers."""
    numbers, row_of = np.full(len(bus), -1), pp["_pd2ppc_lookups"]["bus"]
    for index in sorted(pp.bus.index, reverse=True):
        if row_of[index] < len(bus):
            numbers[row_of[index]] = index
            _copy_limits(pp.bus, index, VOLTAGE_LIMITS, bus[row_of[index]])
    is_auxiliary = numbers < 0
    numbers[is_auxiliary] = pp.bus.index.max() + 1 + np.arange(is_auxiliary.sum())
    bus[:, BUS.BUS_I] = numbers
    if (lost := len(pp.bus) - np.count_nonzero(~is_auxiliary)) > 0:
        return [f"{lost} buses are joined to others by switches, or not supplied, and left out"]
    return []


def _copy_limits(table: Any, index: int, limits: dict[int, str], row: Any) -> None:
    for column, key in limits.items():
        if key in table and np.isfinite(table[key][index]):
            row[column] = table[key][index]


def _require_supported(pp: Any, name: str) -> None:
    for table in UNSUPPORTED:
        for index in pp[table].index[pp[table].in_service] if table in pp else ():
            raise InputError(
                f"{name}: {table} {index} is of a kind that gridbound has no model for"
            )
    varying = pp.load.filter(regex="^const_[zi]").fillna(0).any(axis=1) & pp.load.in_service
    for index in pp.load.index[varying]:
        raise InputError(
            f"{name}: load {index} depends on the voltage; loads here are of constant power"
        )
    z = pp.impedance
    for index in z.index[z.in_service & ((z.rft_pu != z.rtf_pu) | (z.xft_pu != z.xtf_pu))]:
        raise InputError(
            f"{name}: impedance {index} differs by direction, and a branch here cannot"
        )


def _shunts_to_buses(case: Any, bus: Any, branch: Any, name: str) -> list[str]:
    """A branch here has no conductance to ground, and the same charging at both ends."""
    g, more_g, more_b, more_r, more_x = (
        np.real(case.get(f"branch_{key}", np.zeros(len(branch))))
        for key in ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    )
    if more_r.any() or more_x.any():
        raise InputError(f"{name}: a branch's impedance differs by direction")
    half, (start, end) = case["baseMVA"] / 2, branch[:, ENDS].astype(int).T
    ratio = np.where(branch[:, BRANCH.TAP] == 0, 1, branch[:, BRANCH.TAP])
    np.add.at(bus[:, BUS.GS], start, half * g / ratio**2)
    np.add.at(bus[:, BUS.GS], end, half * (g + more_g))
    np.add.at(bus[:, BUS.BS], end, half * more_b)
    if g.any():
        return ["iron losses are shunts at the buses, and so not part of the branch losses"]
    return []


def _ratings(pp: Any, branch: Any) -> Any:
    """pandapower has a limit only where a largest loading is stated."""
    is_stated = any("max_loading_percent" in pp[table] for table in ("line", "trafo", "trafo3w"))
    return np.nan_to_num(branch[:, RATINGS]) if is_stated else 0


def _limits_and_costs(pp: Any, gen: Any, notes: list[str]) -> list[PolynomialCost | None]:
    """Put the units' limits into `gen`, and return their costs."""
    costs: list[PolynomialCost | None] = [None] * len(gen)
    priced = {(row.et, row.element): row for row in pp.poly_cost.itertuples()}
    gen[:, [GEN.QMAX, GEN.PMAX]], gen[:, [GEN.QMIN, GEN.PMIN]] = np.inf, -np.inf
    for table in ("ext_grid", "gen"):
        if (row_of := pp["_pd2ppc_lookups"].get(table)) is None:
            continue
        for index in pp[table].index[pp["_is_elements"][table]]:
            _copy_limits(pp[table], index, UNIT_LIMITS, gen[row_of[index]])
            if cost := priced.pop((table, index), None):
                costs[row_of[index]] = PolynomialCost(
                    (cost.cp0_eur, cost.cp1_eur_per_mw, cost.cp2_eur_per_mw2)
                )
    if priced or len(pp.pwl_cost) or pp.poly_cost.filter(regex="^cq").any(axis=None):
        notes.append("only the polynomial P costs of gen and ext_grid are kept")
    if len(pp.sgen) or len(pp.storage):
        notes.append("sgen and storage are fixed, as negative loads")
    if len(pp.controller):
        notes.append("controllers are left out")
    return costs
