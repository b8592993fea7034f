"""Named quantities as expressions of a polar model that has `p_net` and `q_net`."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridbound.cases.network.quantities import Quantity
from gridbound.models.blocks.base import Model


def flow_at(model: Model, quantity: Quantity) -> tuple[Any, Any]:
    end, row = "to" if quantity.at_to_end else "from", quantity.branch + 1
    return getattr(model, f"p_{end}")[row], getattr(model, f"q_{end}")[row]


def smooth_expression(model: Model, quantity: Quantity) -> Any:
    """The quantity in per unit; for the magnitudes `s` and `i`, its square."""
    kind, bus = quantity.kind, int(model.network.buses.number[quantity.bus])
    if kind == "loss":
        return sum(model.p_from[row] + model.p_to[row] for row in model.branches)
    if kind.endswith("_gen"):
        return getattr(model, f"{kind[0]}_net")[bus] + getattr(model, f"{kind[0]}_demand")[bus]
    if quantity.branch < 0:
        return {"vm": model.vm, "va": model.va, "p": model.p_net, "q": model.q_net}[kind][bus]
    if kind == "va":
        return (
            model.va[bus]
            - model.va[int(model.network.buses.number[quantity.far_bus(model.network)])]
        )
    p, q = flow_at(model, quantity)
    if kind == "ia":
        return model.va[bus] - _phase(model, p, q)
    return {"p": p, "q": q, "s": p**2 + q**2, "i": (p**2 + q**2) / model.vm_squared[bus]}[kind]


def _phase(model: Model, p: Any, q: Any) -> Any:
    """The angle of p + jq, stated without the jump of an arctangent."""
    start = complex(p.value, q.value)
    block = model.phasor = pyo.Block()
    block.size = pyo.Var(bounds=(0, None), initialize=abs(start))
    angle = float(np.angle(start))
    block.angle = pyo.Var(bounds=(angle - np.pi, angle + np.pi), initialize=angle)
    block.real = pyo.Constraint(expr=p == block.size * pyo.cos(block.angle))
    block.imaginary = pyo.Constraint(expr=q == block.size * pyo.sin(block.angle))
    return block.angle
