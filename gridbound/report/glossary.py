"""The terms of the tables, so that a report can be read without the manual."""

import re

from gridbound.cases.network.limits import LIMITS, SIDES
from gridbound.cases.network.quantities import KINDS, Kind
from gridbound.report.content import Content

# These are explained if a finding uses them.
PHRASES = {
    "mismatch": "The power that is left over at a bus when its flows are added up afresh",
    "stationarity": (
        "The part of the objective's gradient that the prices and shadow prices leave unexplained, "
        "as the verifier recomputes it; it is 0 at an exact optimum"
    ),
}
ELEMENTS = {
    "buses": "a bus",
    "generators": "a generator",
    "branches": "a branch",
    "dc_lines": "a DC line",
}

# A term is explained if it is a column, or the value of `kind` or `verdict` in some row.
TERMS = {
    "quantity": "A kind and its place. A bus's p and q are its net injection",
    "vm_pu": "The voltage as a multiple of its nominal value (per unit)",
    "lmp": "The cost of one more MWh at the bus; lmp_q is the same for reactive power",
    "fails_alone": "The step has no solution even without ramps and with storage at any power",
    "curtailed_mw": "Output that the generators' profiles offer, and that is not used",
    "shadow_price": "What relaxing the limit by one unit would save",
    "loading_percent": "The flow at the heavier end, against the branch's rating",
    "attained": "A real power flow gives this value; the true range may be wider",
    "certified": "Proven: every injection in the range has a power flow within this bound",
    "approximate": "From the linearised flow; the truth may lie on either side",
    "margin_percent": "The room left as a share of the allowed range; negative if exceeded",
    "safe": "Proven to hold throughout the range",
    "violated": "Exceeded at some point that was found",
    "no flow found": "None was found after this outage, which is no proof that there is none",
    "splits the network": "The outage cuts off buses",
    "corrected": "A redispatch after the outage keeps every limit",
    "least_excess_pu": "The least violation that this outage had at any dispatch that was tried",
    "modelled": "Whether the outage's limits held the dispatch back, and so joined the model",
    "new_violations": "How many limits the outage breaks that the base case keeps",
    "added_excess_pu": "The most by which the excess over any limit has grown from the base case",
    "base_excess_pu": "The base case's excess over the same bound; 0 for a new violation",
    "undecided": "Neither shown to be exceeded nor proven to hold",
    "rate": "The share of fresh samples that break the limit; with 95% confidence, the probability "
    "lies between rate_low and rate_high",
    "participation": "The unit's share of its island's imbalance",
    "trivial": "Units keep this limit themselves, or the quantity does not move towards it",
    "excess": "How far beyond its limit the attained value lies",
    "share_percent": "The part of the move that is undone if this driver alone does not vary",
    "witness": "The bound whose power flow shows it",
    "difference_pu": "The largest difference from the answer that it is compared with",
    "kkt_residual": "How far the point and prices are from an optimum's, as the verifier finds",
    "falls short": "Its range is narrower than the reference's; the note says by how much",
    "encloses": "A proven range that contains the reference's and is wider",
    "different local optimum": "A valid answer with another cost; the cheaper is the reference",
    "normalised_residual": "A measurement's misfit in standard deviations; above 3 is suspect",
    "margin_mw": "The change in a unit's output at which synchronism is lost; negative if it is",
    "matches": "Equal to the published figure within its last digit, or as the paper claims",
    "differs": "Not the same; where there is a reason, it stands beside the entry",
    "other data": "The paper's data are not available, so the same experiment ran on ours",
    "unexplained": "It differs, and none of the known reasons applies",
}


def glossary_of(content: Content) -> dict[str, str]:
    """The terms that this content uses, with their meanings."""
    rows = [row for table in content.tables for row in table.rows]

    def values(column: str) -> set[str]:
        return {row[column] for row in rows if isinstance(row.get(column), str)}

    used = {column for table in content.tables for column in table.rows[0]}
    used |= values("kind") | values("verdict")
    findings = " ".join(content.findings)
    return (
        {term: meaning for term, meaning in PHRASES.items() if term in findings}
        | _quantities(set(re.findall(r"[a-z_]+", " ".join(values("quantity")))))
        | _limits(values("limit"))
        | {term: meaning for term, meaning in TERMS.items() if term in used}
    )


def _quantities(used: set[str]) -> dict[str, str]:
    return {name: _quantity(kind) for name, kind in KINDS.items() if name in used}


def _quantity(kind: Kind) -> str:
    parts = [f"The {kind.meaning}, in {kind.unit}"]
    if kind.at_bus:
        parts.append(f"{kind.name}:14 is that of bus 14")
    if kind.on_branch:
        parts.append(
            f"{kind.name}:1-2 is that of the branch from bus 1 to bus 2, seen from bus 1, with #2 "
            "for a second circuit"
        )
    return "; ".join(parts)


def _limits(used: set[str]) -> dict[str, str]:
    terms = {}
    for limit in LIMITS.values():
        for side, word in zip(SIDES, ("lower", "upper"), strict=True):
            if (name := f"{limit.name}_{side}") in used:
                end = "'s to end" if limit.at_to_end else ""
                terms[name] = (
                    f"The {word} side of the {limit.meaning}, for {ELEMENTS[limit.table]}{end}, "
                    f"in {limit.unit}"
                )
    return terms
