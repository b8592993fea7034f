"""Certified width over attained width: the median and the worst over the quantities that move."""

from common import matpower_case, say, table

import gridbound as gb

BOXES = [
    ("ieee14", 20),
    ("ieee14", 100),
    ("ieee57", 10),
    ("ieee118", 10),
    ("ieee118", 20),
    ("case1354pegase", 2),
]


def row(case, spread):
    net = gb.load(matpower_case(case) if case.startswith("case") else case)
    box = gb.Box.percent(net, 100 - spread, 100 + spread)
    inner, outer = (
        gb.bounds(net, box, ["vm", "p"], method=m).bounds for m in ("boundary", "certified")
    )
    width = inner["max"] - inner["min"]
    ratios = ((outer["max"] - outer["min"]) / width)[width > 1e-6]
    by_unit = (ratios[inner.unit == unit] for unit in ("pu", "MW"))
    figures = (f"{ratio.median():.3f} ({ratio.max():.2f})" for ratio in by_unit)
    return f"`{case}`", f"{100 - spread}:{100 + spread}", *figures


if __name__ == "__main__":
    say("Certified ÷ attained width, as the median (and the worst) over the quantities that move.")
    table(("Case", "Box", "Voltages", "Active flows"), (row(*box) for box in BOXES))
