"""What is said about a contingency analysis."""

from collections.abc import Iterator, Sequence

from gridbound.cases.network.regulation import LIMITED
from gridbound.report.content import Content, ReportTable, content_of, counted
from gridbound.results.contingencies import ContingencyResult
from gridbound.results.result import Record
from gridbound.verify.contingencies import NO_FLOW, SECURE, SPLITS, VIOLATED

WORST_SHOWN = 15
# The whole table is too wide for a terminal.
BRIEF_COLUMNS = ("outage", "verdict", "new_violations", "lost_load_mw", "cause")


@content_of.register
def _contingencies(result: ContingencyResult) -> Content:
    data = result.to_dict()
    rows = data["outages"]
    worst = [
        {column: row[column] for column in BRIEF_COLUMNS}
        for row in rows[:WORST_SHOWN]
        if row["verdict"] != SECURE
    ]
    tables = [
        ReportTable("worst_outages", "The worst outages", worst),
        ReportTable("outages", "All outages, the worst first", rows, 0),
        ReportTable("violations", "Limits that outages break or worsen", data["violations"], 0),
        ReportTable("base_violations", "Exceeded before any outage", data["base"]["violations"], 5),
    ]
    findings = list(_findings(result, rows)) if result.solved else []
    return Content("Contingency analysis", findings, tables)


def _findings(result: ContingencyResult, rows: Sequence[Record]) -> Iterator[str]:
    counts = result.verdicts
    outcomes = {
        SECURE: "secure",
        SPLITS: "within limits after a split",
        VIOLATED: "violated",
        NO_FLOW: "with no flow found",
    }
    parts = (f"{counts[key]:,} {words}" for key, words in outcomes.items() if counts[key])
    yield f"Of {counted(len(rows), 'outage')}: {', '.join(parts)}."
    if worst := next((row for row in rows if row["new_violations"]), None):
        yield f"The worst outage that breaks a new limit is {worst['outage']}: {worst['cause']}."
    if splits := [row for row in rows if row["lost_buses"]]:
        most = max(splits, key=lambda row: row["lost_load_mw"])
        loss = f"the most load lost is {most['lost_load_mw']:,.3f} MW, without {most['outage']}"
        yield (
            f"Buses are cut off by {counted(len(splits), 'outage')}; "
            f"{loss if most['lost_load_mw'] > 0 else 'no load is lost'}."
        )
    yield _base_case(result, rows)
    yield _limits(result)
    yield (
        f"Physics check passed on the base case and {counted(result.check.flows, 'further flow')}: "
        f"the largest mismatch is {result.check.max_mismatch_pu:.1e} pu."
    )


def _base_case(result: ContingencyResult, rows: Sequence[Record]) -> str:
    exceeded = len(result.base.check.violations)
    if not exceeded:
        return "The base case keeps every limit."
    text = f"The base case already exceeds {counted(exceeded, 'normal limit')}"
    if inherited := sum(row["verdict"] == VIOLATED and not row["new_violations"] for row in rows):
        text += f"; of the violated outages, {inherited:,} add no other"
    return f"{text}."


def _limits(result: ContingencyResult) -> str:
    limits, voltages = result.limits, "each bus's own voltage limits"
    if limits.voltage_band:
        voltages = "voltage limits widened to {:g} to {:g} pu".format(*limits.voltage_band)
    units = "stop at their limits" if result.regulation == LIMITED else "are ideal"
    return f"After an outage, {limits.ratings} ratings and {voltages} hold, and units {units}."
