"""What is said about an N-1 dispatch."""

from collections import Counter

from gridbound.report.content import Content, ReportTable, content_of, counted, figure
from gridbound.report.optimum_findings import optimum_content
from gridbound.report.point_findings import TITLES
from gridbound.results.n_minus_1 import OutageResult
from gridbound.results.result import Record
from gridbound.verify.contingencies import VIOLATED

# The whole table is too wide for a terminal.
BRIEF_COLUMNS = ("outage", "excess_pu", "least_excess_pu", "cause")


def unsecured_rows(result: OutageResult) -> list[Record]:
    """The worst first, and those without any flow before them."""
    rows = [row for row in result.outage_rows if row["verdict"] == VIOLATED]
    rows.sort(key=lambda row: -(row["excess_pu"] or float("inf")))
    return [{column: row[column] for column in BRIEF_COLUMNS} for row in rows]


@content_of.register
def _n_minus_1(result: OutageResult) -> Content:
    optimum, rows = optimum_content(result), result.outage_rows
    verdicts = Counter(row["verdict"] for row in rows)
    tally = ", ".join(f"{verdict}: {count:,}" for verdict, count in verdicts.items())
    findings = [f"Of {counted(len(rows), 'outage')}, the verdicts are {tally or 'none'}."]
    binding = [
        {column: row[column] for column in ("outage", "verdict")} for row in rows if row["modelled"]
    ]
    tables = [
        ReportTable("unsecured", "Outages that are not secured", unsecured_rows(result), 20),
        ReportTable("modelled", "Outages that shape the dispatch", binding, 20),
        ReportTable("outages", "All outages", rows, 0),
        *optimum.tables,
    ]
    if result.last_objective is None:
        cost = f"Security adds {figure(result.premium or 0)} to the objective."
        return Content("N-1 dispatch", [cost, *findings, *optimum.findings], tables)

    findings += [
        f"The objective at the last point is {figure(result.last_objective)}, which is "
        f"{figure(result.last_premium or 0)} above the ordinary optimum.",
        "That point keeps every limit before an outage: the largest mismatch is "
        f"{result.check.max_mismatch_pu:.1e} pu. It is not confirmed to be an optimum.",
    ]
    last = result.to_dict()["last_point"]
    tables += [
        ReportTable(
            name, f"{title} at the last point", last[name], 60 if name == "generators" else 0
        )
        for name, title in TITLES.items()
    ]
    return Content("N-1 dispatch", findings, tables, stands_unsolved=True)
