"""A pandapower network, through pandapower's own conversion to branches and buses."""

import copy
from typing import Any

import numpy as np

from gridbound.cases.errors import InputError
from gridbound.cases.formats.pypower import from_pypower
from gridbound.cases.network.costs import PolynomialCost
from gridbound.cases.network.network import Network

UNSUPPORTED = ("dcline", "svc", "tcsc", "ssc", "vsc", "line_dc")


def from_pandapower(given: Any) -> Network:
    """Bus k is the bus with index k. Buses that closed switches join keep the lowest index."""
    try:
        from pandapower.converter.pypower.to_ppc import to_ppc
    except ImportError:
        raise InputError("a pandapower network needs the package pandapower") from None
    name, pp = str(given.get("name") or "pandapower network"), copy.deepcopy(given)
    _require_supported(pp, name)
    try:
        case = to_ppc(pp, init="flat", mode="pf")
    except Exception as error:  # pandapower refuses a network in many ways
        raise InputError(f"{name}: pandapower cannot convert it: {error}") from None
    bus, gen, branch = (
        np.array(case[key].real[:, :width])
        for key, width in (("bus", 13), ("gen", 10), ("branch", 13))
    )
    notes = _shunts_to_buses(case, bus, branch, name)
    numbers, positions = np.full(len(bus), -1), pp._pd2ppc_lookups["bus"]
    for index in sorted(pp.bus.index, reverse=True):
        if positions[index] < len(bus):
            numbers[positions[index]] = index
            for column, key in ((11, "max_vm_pu"), (12, "min_vm_pu")):
                if np.isfinite(limit := pp.bus[key][index] if key in pp.bus else np.nan):
                    bus[positions[index], column] = limit
    if (lost := len(pp.bus) - (numbers >= 0).sum()) > 0:
        notes.append(
            f"{lost} buses are joined to others by switches, or not supplied, and left out"
        )
    numbers[numbers < 0] = pp.bus.index.max() + 1 + np.arange((numbers < 0).sum())
    bus[:, 0] = numbers
    gen[:, 0] = numbers[gen[:, 0].astype(int)]
    branch[:, :2] = numbers[branch[:, :2].astype(int)]
    gen[:, 6], branch[:, 5:8] = case["baseMVA"], _ratings(pp, branch)
    costs = _limits_and_costs(pp, gen, notes)
    net = from_pypower({"baseMVA": case["baseMVA"], "bus": bus, "gen": gen, "branch": branch}, name)
    units = net.generators.columns() | {"p_cost": costs}
    return Network(
        buses=net.buses,
        generators=units,
        branches=net.branches,
        base_mva=net.base_mva,
        name=name,
        warnings=tuple(notes),
    )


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
    g, more_g, more_b, r, x = (
        np.real(case.get(f"branch_{key}", np.zeros(len(branch))))
        for key in ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    )
    if r.any() or x.any():
        raise InputError(f"{name}: a branch's impedance differs by direction")
    half, start, end = case["baseMVA"] / 2, branch[:, 0].astype(int), branch[:, 1].astype(int)
    np.add.at(bus[:, 4], start, half * g / np.where(branch[:, 8], branch[:, 8], 1) ** 2)
    np.add.at(bus[:, 4], end, half * (g + more_g))
    np.add.at(bus[:, 5], end, half * more_b)
    return ["iron losses are shunts at the buses, and so not part of the branch losses"] * bool(
        g.any()
    )


def _ratings(pp: Any, branch: Any) -> Any:
    """pandapower has a limit only where a largest loading is stated."""
    is_stated = any("max_loading_percent" in pp[table] for table in ("line", "trafo", "trafo3w"))
    return np.nan_to_num(branch[:, 5:8]) * is_stated


def _limits_and_costs(pp: Any, gen: Any, notes: list[str]) -> list[PolynomialCost | None]:
    costs: list[PolynomialCost | None] = [None] * len(gen)
    priced = {(row.et, row.element): row for row in pp.poly_cost.itertuples()}
    gen[:, [3, 4, 8, 9]] = np.inf, -np.inf, np.inf, -np.inf
    for table in ("ext_grid", "gen"):
        rows = pp._pd2ppc_lookups.get(table)
        for index in pp[table].index[pp._is_elements[table]] if rows is not None else ():
            for column, key in (
                (3, "max_q_mvar"),
                (4, "min_q_mvar"),
                (8, "max_p_mw"),
                (9, "min_p_mw"),
            ):
                if np.isfinite(limit := pp[table][key][index] if key in pp[table] else np.nan):
                    gen[rows[index], column] = limit
            if c := priced.pop((table, index), None):
                costs[rows[index]] = PolynomialCost(
                    (c.cp0_eur, c.cp1_eur_per_mw, c.cp2_eur_per_mw2)
                )
    if priced or len(pp.pwl_cost) or pp.poly_cost.filter(regex="^cq").any(axis=None):
        notes.append("only the polynomial P costs of gen and ext_grid are kept")
    if len(pp.sgen) or len(pp.storage):
        notes.append("sgen and storage are fixed, as negative loads")
    if len(pp.controller):
        notes.append("controllers are left out")
    return costs
