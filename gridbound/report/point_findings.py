"""What is said about power flows, estimates and stability."""

from collections import Counter
from dataclasses import replace

from gridbound.report.content import Content, Table, content_of, counted
from gridbound.results.estimates import EstimateResult
from gridbound.results.points import PowerFlowResult
from gridbound.results.stability import MarginResult, SecureResult, SimulationResult


@content_of.register
def point_content(result: PowerFlowResult) -> Content:
    data, findings = result.to_dict(), []
    if result.solved:
        vm = [bus["vm_pu"] for bus in data["buses"] if bus["in_service"]]
        findings = [
            f"Solved by {result.method} in {counted(result.iterations, 'iteration')}. Losses are "
            f"{result.loss_mw:,.3f} MW; voltages lie between {min(vm):.4f} and {max(vm):.4f} pu.",
            f"Physics check passed: the largest mismatch is {result.check.max_mismatch_pu:.1e} pu, "
            f"and the largest excess over a limit {result.check.max_violation_pu:.1e} pu.",
        ]
    titles = {
        "buses": "Buses",
        "generators": "Generators",
        "branches": "Branches",
        "dc_lines": "DC lines",
    }
    return Content(
        "Power flow", findings, [Table(name, title, data[name]) for name, title in titles.items()]
    )


@content_of.register
def _estimate(result: EstimateResult) -> Content:
    point, rows = point_content(result), result._measurements
    statuses, findings = Counter(row["status"] for row in rows), []
    if result.solved:
        findings = [
            f"Of {counted(len(rows), 'measurement')}, {statuses['bad']} removed as bad and "
            f"{statuses['critical']} critical. Chi-square is {result.chi_square:,.1f}, against a "
            f"limit of {result.chi_square_limit:,.1f}.",
            *point.findings,
        ]
    by_residual = sorted(rows, key=lambda row: -(row["normalised_residual"] or 0))
    return Content(
        "State estimate",
        findings,
        [
            Table("measurements", "Measurements, the most suspect first", by_residual, 8),
            *point.tables,
        ],
    )


@content_of.register
def _stability(result: MarginResult) -> Content:
    point, title, findings = point_content(result), "Stability margins", []
    if result.solved:
        findings = [
            f"Synchronism is {'kept' if result.stable else 'lost'}. The margin is "
            f"{result.margin_mw:,.1f} MW by bisection on whole simulations; the energy functions "
            f"estimate {result.estimated_margin_mw:,.1f} MW.",
            *point.findings[1:],
        ]
    if isinstance(result, SimulationResult) and result.solved:
        title, critical = "Simulation", result.critical_clearing_s
        findings.insert(0, f"Simulated: {result._curves[0][0]}, cleared at {result.clear_s:.4g} s.")
        if critical is not None:
            findings.insert(0, f"The critical clearing time is {critical:.4f} s.")
    if isinstance(result, SecureResult):
        title = "Secure dispatch"
        if result.objective is not None:
            findings.insert(0, f"The cost is {result.objective:,.4f} at a local optimum.")
    tables = [
        Table("margins", "Margins", result._margins),
        *(
            replace(table, brief=table.brief * (table.name == "generators"))
            for table in point.tables
        ),
        Table("curves", "Swing curves", result._curve_records(), 0),
    ]
    return Content(title, findings, tables)
