"""Certified width over attained width: the median and the worst over the quantities that move."""

from common import matpower_case, peak_memory_gb

import gridbound as gb

BOXES = [
    ("ieee14", 20),
    ("ieee14", 100),
    ("ieee57", 10),
    ("ieee118", 10),
    ("ieee118", 20),
    ("case1354pegase", 2),
]

if __name__ == "__main__":
    for case, spread in BOXES:
        net = gb.load(matpower_case(case) if case.startswith("case") else case)
        box = gb.Box.percent(net, 100 - spread, 100 + spread)
        inner, outer = (
            gb.bounds(net, box, ["vm", "p"], method=m).bounds for m in ("boundary", "certified")
        )
        width = inner["max"] - inner["min"]
        ratio = ((outer["max"] - outer["min"]) / width)[width > 1e-6].groupby(inner.unit)
        figures = ", ".join(f"{unit} {r.median():.3f} ({r.max():.2f})" for unit, r in ratio)
        print(f"{case} {100 - spread}:{100 + spread}: {figures}; peak {peak_memory_gb():.2f} GB")
