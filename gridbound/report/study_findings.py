"""What is said about a study: the verdict first, then what was studied, then the evidence."""

from collections import Counter, defaultdict

from gridbound.cases.errors import some_of
from gridbound.cases.network.network import Network, element_name
from gridbound.cases.network.quantities import KINDS, is_sum
from gridbound.cases.network.regulation import LIMITED
from gridbound.report.content import Content, ReportTable, content_of, counted
from gridbound.results.result import Record
from gridbound.results.study import StudyResult

MOST_VIOLATIONS_TOLD, MOST_UNITS_TOLD = 5, 4
PLAIN_NAMES = {"vm": "voltage", "va": "angle", "s": "flow", "i": "current"}
RUNNING_OUT = {
    ("P", "max"): "run out at Pmax",
    ("P", "min"): "run out at Pmin",
    ("Q", "max"): "run out at Qmax, which lets the voltage fall",
    ("Q", "min"): "run out at Qmin, which lets the voltage rise",
}


@content_of.register
def _study(result: StudyResult) -> Content:
    start, findings = content_of(result.start), []
    if result.solved:
        findings = [
            _verdict(result),
            *_shrinking(result),
            *_violations(result),
            *_remedy(result),
            *_running_out(result),
            _situation(result),
            *_voltage_range(result),
            *_widest_flow(result),
            _agreement(result),
            *(f"{choice}." for choice in result.choices),
            f"The {result.dispatch} dispatch: {' '.join(start.findings)}",
        ]
    nontrivial = [_without(row, "trivial") for row in result.limit_rows if not row["trivial"]]
    where = "at the optimum" if result.opf else "in the base case"
    tables = [
        ReportTable("tightest", "Limits that are at stake, the tightest first", nontrivial, 8),
        ReportTable("violations", "Limits that can be broken", result.violation_rows, 0),
        ReportTable("drivers", "What drives each of them", result.driver_rows, 0),
        ReportTable("running_out", "Units that can run out", result.running_out_rows, 0),
        ReportTable("crosscheck", "Cross-check", result.run_rows),
        ReportTable("limits", "All operating limits", result.limit_rows, 0),
        ReportTable("bounds", "Attained bounds", result.bound_rows, 0),
        ReportTable("certified", "Certified bounds", result.certified_rows, 0),
        ReportTable("approximate", "Approximate bounds", result.approximate_rows, 0),
        *(ReportTable(each.name, f"{each.title} {where}", each.rows, 0) for each in start.tables),
    ]
    return Content("Study", findings, tables)


def _without(row: Record, column: str) -> Record:
    return {name: value for name, value in row.items() if name != column}


def _verdict(result: StudyResult) -> str:
    if not result.limit_rows:
        return "None of the quantities that were bounded has a limit."
    verdicts = Counter(row["verdict"] for row in result.limit_rows)
    safe, broken, undecided = (verdicts[each] for each in ("safe", "violated", "undecided"))
    judged = counted(len(result.limit_rows), "limit")
    box = " in a smaller box than was asked for" if result.shrinking else ""
    if safe == len(result.limit_rows):
        word = f"Safe only{box}" if box else "Safe"
        return f"{word}: of {judged} judged, every one is proven to hold."
    others = f"{safe:,} are proven to hold" if result.certified_rows else "no proof was found"
    if undecided:
        others += f", and {undecided:,} {'is' if undecided == 1 else 'are'} undecided"
    if broken:
        word = f"Not safe, even{box}" if box else "Not safe"
        return f"{word}: {broken:,} of {judged} can be broken; {others}."
    return f"Not proven safe{box}: none of {judged} was found to be broken; {others}."


def _shrinking(result: StudyResult) -> list[str]:
    return [f"{result.shrinking[0].upper()}{result.shrinking[1:]}."] if result.shrinking else []


def _violations(result: StudyResult) -> list[str]:
    """The two ends of a branch are much the same, so only the worse is told."""
    drivers, told = defaultdict[tuple[str, str], list[str]](list), dict[object, list[Record]]()
    for row in result.driver_rows:
        drivers[row["quantity"], row["side"]].append(
            f"the {row['driver']} ({_short(row['share_percent'], 2)}%)"
        )
    for row in result.violation_rows:
        name, _, circuit = row["quantity"].partition("#")
        kind, _, place = name.partition(":")
        told.setdefault((kind, frozenset(place.split("-")), circuit, row["side"]), []).append(row)
    groups = list(told.values())
    findings = [
        _violation(worst, drivers[worst["quantity"], worst["side"]])
        for worst, *_ in groups[:MOST_VIOLATIONS_TOLD]
    ]
    if more := sum(map(len, groups[MOST_VIOLATIONS_TOLD:])):
        findings.append(
            f"The tables `violations` and `drivers` have these and {more:,} more; the report shows "
            "them."
        )
    return findings


def _violation(row: Record, drivers: list[str]) -> str:
    kind, _, place = row["quantity"].partition(":")
    where = "on branch" if "-" in place else "at bus"
    verb, beyond = ("rise", "above") if row["side"] == "max" else ("fall", "below")
    unit, subject = row["unit"], f"The {PLAIN_NAMES.get(kind, KINDS[kind].meaning)} {where} {place}"
    excess = f"{_short(row['excess'], 3)} {unit} {beyond} its limit of {row['limit']:g}"
    if row["in_base_case"] and not drivers:
        return f"{subject} is {row['attained']:.5g} {unit}, {excess}, even in the base case."
    finding = f"{subject} can {verb} to {row['attained']:.5g} {unit}, {excess}."
    if row["in_base_case"]:
        finding += f" At {row['base']:.5g}, the base case breaks it already."
    if drivers:
        finding += f" Its chief drivers: {', '.join(drivers)}."
    return finding


def _short(value: float, digits: int) -> str:
    """To these significant digits, with no exponent for hundreds."""
    return f"{float(f'{value:.{digits}g}'):g}"


def _remedy(result: StudyResult) -> list[str]:
    if not result.violation_rows:
        return []
    if result.remedy is None:
        return [
            "`gridbound opf --robust`, with this study's options for the uncertainty, seeks a "
            "dispatch that avoids this."
        ]
    return [
        f"`{result.remedy}` seeks a dispatch that avoids this. There may be none; it then looks "
        "for the largest box that has one."
    ]


def _running_out(result: StudyResult) -> list[str]:
    findings = []
    for (power, side), event in RUNNING_OUT.items():
        rows = [r for r in result.running_out_rows if (r["power"], r["side"]) == (power, side)]
        if rows:
            names = (_unit_name(result.network, row["generator"] - 1) for row in rows)
            finding = f"{counted(len(rows), 'unit')} can {event}"
            if resting := sum(row["in_base_case"] for row in rows):
                finding += f" ({resting:,} already in the base case)"
            findings.append(f"{finding}: {some_of(names, MOST_UNITS_TOLD)}.")
    has_generation = any("_gen:" in row["quantity"] for row in result.bound_rows)
    if result.regulation == LIMITED and has_generation and not findings:
        return ["No unit was found to run out of P or Q."]
    return findings


def _unit_name(net: Network, row: int) -> str:
    if name := net.generators.name[row]:
        return f"{name} (bus {net.generators.bus[row]})"
    return element_name(net, "generators", row)


def _situation(result: StudyResult) -> str:
    response = "held their voltages and shared the imbalance, whatever their limits"
    if result.regulation == LIMITED:
        response = "held their voltages and shared the imbalance as far as their limits allow"
    finding = f"From the {result.dispatch} dispatch, {_what_varied(result)}. Units {response}."
    if result.followers:
        names = some_of(_unit_name(result.network, row) for row in result.followers)
        finding += f" Those whose output is stated were not dispatched, and took no share: {names}."
    return finding


def _what_varied(result: StudyResult) -> str:
    chosen = result.varied.selection
    if chosen is None or result.vary is None:
        size = "as stated" if result.scale == 1 else f"over {result.scale:g} of the stated ranges"
        labels = result.varied.labels
        return f"{counted(len(labels), 'input')} ({some_of(labels)}) varied {size}"
    loads = "each load's S" if chosen["power_factor"] else "each load's P and Q"
    things = {"loads": loads, "generators": "each unit's P", None: f"{loads} and each unit's P"}
    words = [things[chosen["only"]]]
    if chosen["around"] is not None:
        words.append(f"within {counted(chosen['hops'], 'branch', 'branches')} of bus")
        words.append(str(chosen["around"]))
    words.append("varied together" if chosen["correlated"] else "varied")
    words.append(f"between {result.vary[0]:g}% and {result.vary[1]:g}%")
    if chosen["power_factor"]:
        words.append("and the power factors over their range")
    return " ".join(words)


def _rows_of(kind: str, result: StudyResult) -> list[Record]:
    rows = [row for row in result.bound_rows if row["quantity"].startswith(f"{kind}:")]
    return [row for row in rows if not is_sum(row["quantity"])]


def _voltage_range(result: StudyResult) -> list[str]:
    rows = _rows_of("vm", result)
    if not rows:
        return []
    lowest, highest = min(rows, key=lambda row: row["min"]), max(rows, key=lambda row: row["max"])
    finding = (
        f"Voltages reach from {lowest['min']:.4f} pu ({lowest['quantity']}) to "
        f"{highest['max']:.4f} pu ({highest['quantity']})."
    )
    if proven := {row["quantity"]: row for row in result.certified_rows}:
        ends = [proven[row["quantity"]][side] for row in rows for side in ("min", "max")]
        finding += f" They are proven to stay between {min(ends):.4f} and {max(ends):.4f} pu."
    return [finding]


def _widest_flow(result: StudyResult) -> list[str]:
    rows = _rows_of("p", result)
    if not rows:
        return []
    widest = max(rows, key=lambda row: row["max"] - row["min"])
    return [
        f"The widest active flow is {widest['quantity']}, from {widest['min']:.5g} to "
        f"{widest['max']:.5g} {widest['unit']}."
    ]


def _agreement(result: StudyResult) -> str:
    agreeing = sum(run["agree"] for run in result.run_rows)
    verdict = "passed" if result.agree else "FAILED"
    return (
        f"Cross-check {verdict}: a second solver agrees on {agreeing} of "
        f"{counted(len(result.run_rows), 'answer')}."
    )
