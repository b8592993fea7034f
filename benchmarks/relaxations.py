"""The proven gaps of the SOC and SDP relaxations on PGLib-OPF, beside its published SOC gaps.

python benchmarks/relaxations.py [CASE ...]
"""

import sys

from common import log, peak_memory_gb, pglib_baselines, pglib_names, say, table, timed

import gridbound as gb

# The proven SDP gaps, in percent, that must be reached.
TARGETS = {
    "case30_ieee": 0.01,
    "case57_ieee": 0.01,
    "case89_pegase": 0.4,
    "case118_ieee": 0.1,
    "case162_ieee_dtc": 1.85,
    "case179_goc": 0.1,
    "case240_pserc": 1.5,
    "case300_ieee": 0.2,
    "case500_goc": 0.02,
    "case588_sdet": 0.9,
    "case793_goc": 0.8,
    "case1354_pegase": 0.8,
}
MOST_BUSES = 300  # up to which every case is run: typical, congested and with small angles
MOST_SECONDS, MOST_GB = 300, 4


def measure(name: str, published_percent: float) -> tuple[tuple[str, ...], list[str]]:
    """Its row of the table, and what is wrong with it."""
    net = gb.load(f"pglib:{name}")
    soc_seconds, soc = timed(lambda: gb.optimality_gap(net, relaxation="soc"))
    seconds, sdp = timed(lambda: gb.optimality_gap(net))
    log(name, soc.gap_percent, sdp.gap_percent, sdp.rank_one, f"{seconds:.1f} s", *sdp.warnings)
    if not (soc.solved and sdp.solved):
        return (f"`{name}`", *[""] * 6), [f"{name} ({soc.message or sdp.message})"]
    failures = {
        "not by the SDP": sdp.relaxation != "sdp",
        "weaker than the SOC bound": sdp.lower_bound < min(soc.lower_bound, sdp.objective),
        "above its target": sdp.gap_percent > TARGETS.get(name, 100),
        "too slow": seconds > MOST_SECONDS,
    }
    row = (
        f"`{name}`",
        f"{published_percent:.2f}",
        f"{soc.gap_percent:.2f}",
        f"{sdp.gap_percent:.3f}",
        "yes" if sdp.rank_one else "",
        f"{seconds:.1f}",
        f"{seconds / soc_seconds:.1f}",
    )
    return row, [f"{name} ({fault})" for fault, has_it in failures.items() if has_it]


def main() -> None:
    baselines, rows, faults = pglib_baselines(), [], []
    chosen = {*pglib_names(MOST_BUSES), *TARGETS}
    gb.optimality_gap(gb.load("wscc9"))  # so that no case pays for the imports
    for name in sys.argv[1:] or [name for name in baselines if name in chosen]:
        row, own = measure(name, baselines[name].soc_gap_percent)
        rows.append(row)
        faults += own
    say(
        "Gaps between Ipopt's optimum and the bound that the verifier proves, in percent. The time "
        "is that of the whole `optimality_gap`, and the ratio is to the same call with the SOC "
        "relaxation. Rank one means that the global optimum was recovered and confirmed. The peak "
        f"memory was {peak_memory_gb():.2f} GB."
    )
    table(("Case", "PGLib's SOC", "SOC", "SDP", "Rank one", "Seconds", "Ratio"), rows)
    if peak_memory_gb() > MOST_GB:
        faults.append("memory")
    sys.exit(f"failed on {', '.join(faults)}" if faults else 0)


if __name__ == "__main__":
    main()
