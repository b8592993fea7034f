"""The terms of the tables, so that a report can be read without the manual."""

from gridbound.report.content import Content

# A term is explained if it is a column, or the value of `kind` or `verdict` in some row.
TERMS = {
    "quantity": (
        "vm:14 and va:14 are the voltage and angle of bus 14; p:14 and q:14 its net injection; "
        "p_gen:2 and q_gen:2 what bus 2 generates; p:1-2, q:1-2, s:1-2 and i:1-2 the flow into a "
        "branch at bus 1, with #2 for a second circuit"
    ),
    "vm_pu": "The voltage as a multiple of its nominal value (per unit)",
    "lmp": "The cost of one more MWh at the bus; lmp_q is the same for reactive power",
    "shadow_price": "What relaxing the limit by one unit would save",
    "loading_percent": "The flow at the heavier end, against the branch's rating",
    "attained": "A real power flow gives this value; the true range may be wider",
    "certified": "Proven: every injection in the range has a power flow within this bound",
    "approximate": "From the linearised flow; the truth may lie on either side",
    "margin_percent": "The room left as a share of the allowed range; negative if exceeded",
    "safe": "Proven to hold throughout the range",
    "violated": "Exceeded at some point that was found",
    "undecided": "Neither shown to be exceeded nor proven to hold",
    "difference_pu": "The largest difference from the answer that it is compared with",
    "kkt_residual": "The solver's own measure of how far it stopped from an optimum",
    "different local optimum": "A valid answer with another cost; the cheaper is the reference",
    "normalised_residual": "A measurement's misfit in standard deviations; above 3 is suspect",
    "margin_mw": "The change in a unit's output at which synchronism is lost; negative if it is",
    "matches": "Equal to the published figure within its last digit, or as the paper claims",
    "differs": "Not the same; where there is a reason, it stands beside the entry",
    "other data": "The paper's data are not available, so the same experiment ran on ours",
    "unexplained": "It differs, and none of the known reasons applies",
}


def glossary_of(content: Content) -> dict[str, str]:
    used = {column for table in content.tables for column in table.rows[0]}
    rows = (row for table in content.tables for row in table.rows)
    used |= {value for row in rows for value in (row.get("kind"), row.get("verdict")) if value}
    return {term: meaning for term, meaning in TERMS.items() if term in used}
