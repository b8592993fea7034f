"""What is said about a robust dispatch."""

from gridbound.cases.uncertainty.convex_sets import Ellipsoid
from gridbound.cases.uncertainty.cut_boxes import BudgetBox, PolytopeBox
from gridbound.cases.uncertainty.hedged_set import HedgedSet
from gridbound.cases.uncertainty.percentages import as_range
from gridbound.report.content import Content, ReportTable, content_of, counted
from gridbound.report.optimum_findings import optimum_content
from gridbound.results.robust import RobustResult
from gridbound.verify.ranges.limits import SAFE

SHAPES = {Ellipsoid: "an ellipsoid", PolytopeBox: "a polytope"}


@content_of.register
def _robust(result: RobustResult) -> Content:
    optimum, rows = optimum_content(result), result.limit_rows
    safe = sum(row["verdict"] == SAFE for row in rows)
    proof = f"The search violates no limit, and {safe:,} of {len(rows):,} are proven safe."
    if result.proven_safe:
        proof = f"All {len(rows):,} limits are proven safe."
    findings = [
        f"Robustness to {_described(result.hedge)} adds {result.premium or 0:,.4f} to the "
        f"objective. {proof}"
    ]
    if given := int(result.hedge.given("p").sum()):
        findings.append(
            f"For {counted(given, 'unit')} of uncertain output, the dispatch has the case's value "
            "as the forecast, and no share of the imbalance."
        )
    tables = [ReportTable("limits", "Limits over the set", rows, 10), *optimum.tables]
    return Content("Robust dispatch", findings + optimum.findings, tables)


def _described(hedge: HedgedSet) -> str:
    stated, selection = hedge.stated, hedge.stated.varied.selection
    if selection is None or hedge.vary is None:
        inputs = counted(len(stated.varied.labels), "input")
        text = f"{SHAPES.get(type(stated), 'a box')} of {inputs}"
    else:
        text = selection["only"] or "loads and generators"
        if selection["around"] is not None:
            text += f" near bus {selection['around']}"
        text += f" at {as_range(hedge.vary)}"
        if selection["correlated"]:
            text += " together"
        if selection["power_factor"] is not None:
            text += " with a range of power factors"
    return f"{text} under a budget of {stated.budget:g}" if isinstance(stated, BudgetBox) else text
