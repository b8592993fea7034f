"""What a study chooses: the extremes to search on a large network, and those to confirm."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gridbound.api.ranges.limits import LinearLimit, judge
from gridbound.api.ranges.problem import RangeProblem
from gridbound.results.result import Record

MOST_BUSES_ALL_SEARCHED = 2000
# How many to search, by the start of a quantity's name.
TIGHTEST = {"vm:": 100, "s:": 100, "va:": 20, "p_gen:": 20, "q_gen:": 20}
WIDEST = {"vm:": 20, "p:": 20, "q:": 20}


def worth_searching(limits: Sequence[LinearLimit], linear: Sequence[Record]) -> list[str]:
    """Of each kind, the quantities that come nearest their limits, and those that range widest."""
    moving = {row["quantity"]: row for row in linear if row["max"] - row["min"] > 1e-9}
    by_margin = (row["quantity"] for row in judge(limits, [], approximate=list(moving.values())))
    by_width = sorted(moving, key=lambda name: moving[name]["min"] - moving[name]["max"])
    chosen: set[str] = set()
    for ranked, counts in ((dict.fromkeys(by_margin), TIGHTEST), (by_width, WIDEST)):
        by_kind = defaultdict(list)
        for name in ranked:
            by_kind[name.partition(":")[0] + ":"].append(name)
        chosen.update(name for kind, most in counts.items() for name in by_kind[kind][:most])
    return [name for name in moving if name in chosen] or [linear[0]["quantity"]]


def tightest(problem: RangeProblem, limits: Sequence[LinearLimit], most: int) -> list[int]:
    """The voltages and the flows nearest their limits; failing limits, those that move furthest."""
    judged = judge(limits, problem.rows_so_far())
    by_margin = [problem.target_of(row["quantity"], row["side"]) for row in judged]
    moved = problem.extremes.height - problem.land.base_height
    moved[problem.land.has_floor] = 0  # a small flow threatens nothing
    voltages, flows = dict[object, int](), dict[object, int]()
    for target in dict.fromkeys([*by_margin, *np.argsort(-moved, kind="stable").tolist()]):
        quantity = problem.quantities[target // 2]
        if moved[target] <= 1e-7:
            continue
        if quantity.kind == "vm":
            voltages[target] = target
        elif quantity.branch >= 0:  # the two ends of one branch would be much the same check
            flows.setdefault(quantity.branch, target)
    return [*list(voltages.values())[:most], *list(flows.values())[:most]]
