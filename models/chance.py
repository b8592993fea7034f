"""An optimal power flow whose limits keep margins for the uncertainty. In per unit and radians.

With z a limited quantity, signed so that it grows towards the limit's `edge`,

    z + margin ≤ edge

A unit gives its share α of its island's imbalance Δ, so the margin of its P is α times a quantile
of ±Δ. Where the shares are variables, every other margin follows them too. Moving them from α₀ adds
δ·Δ to z, with δ = Σ (∂z/∂P)·(α − α₀). The quantile is taken to stay κ deviations above the mean:

    margin(δ) = margin(0) + δ·E[Δ] + κ·(σ(δ) − σ(0)),    σ(δ)² = var z + 2δ·cov(z, Δ) + δ²·var Δ

The case's own limits stay in the model, and so hold at the forecast.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridbound.cases.arrays import Bools, Floats
from gridbound.cases.network.quantities import Quantity
from gridbound.cases.network.slack import Slack
from gridbound.cases.uncertainty.chance import NO_GENERATOR, RiskSide
from gridbound.models.blocks.base import Model, by_row, constraints, rows_where
from gridbound.models.blocks.quantities import value_expression

# Under the root of σ(δ), which has a kink where z follows Δ alone.
ROUNDING_VARIANCE = 1e-10
# A hundredth of a per unit of voltage is about as grave as a tenth of one of power.
VOLTAGE_GRAVITY = 10.0


@dataclass(frozen=True)
class ShareEffect:
    """The terms of margin(δ) for one side. `slopes` has ∂z/∂P for each generator."""

    slopes: Floats
    kappa: float
    variance: float
    covariance: float
    imbalance_mean: float
    imbalance_variance: float


def add_shares(model: Model, slack: Slack, can_share: Bools) -> None:
    """`share`: the participation factors, fixed until `free_shares` is called."""
    start = dict(by_row(can_share, slack.share))
    model.share = pyo.Var(list(start), bounds=(0, None), initialize=start)
    model.share.fix()


def free_shares(model: Model, slack: Slack) -> None:
    """Those of each island sum to 1."""
    model.share.unfix()
    by_island: dict[int, list[Any]] = {}
    for unit, share in model.share.items():
        by_island.setdefault(int(slack.group[unit - 1]), []).append(share)
    model.share_sum = constraints({k: sum(shares) == 1 for k, shares in by_island.items()})


def shares_of(model: Model) -> Floats:
    shares = np.zeros(len(model.network.generators))
    for unit, share in model.share.items():
        shares[unit - 1] = max(share.value, 0)
    return shares


def tighten(
    model: Model,
    sides: Sequence[RiskSide],
    margins: Mapping[int, float],
    effects: Mapping[int, ShareEffect],
) -> None:
    """State these margins, by their sides' positions, in place of any earlier ones.

    That of a unit's P is per unit of its share. Each `excess` is fixed at 0 until `soften`.
    """
    model.del_component("risk")
    model.objective.activate()
    block = model.risk = pyo.Block()
    block.excess = pyo.Var(list(margins), bounds=(0, None), initialize=0.0)
    block.excess.fix()
    block.delta = pyo.Var(list(effects), initialize=0.0)
    block.delta_law = constraints(
        {k: block.delta[k] == _delta(model, effect) for k, effect in effects.items()}
    )
    stated = dict[int, Any](margins)
    for k, effect in effects.items():
        stated[k] += _growth(effect, block.delta[k])
    block.margin = pyo.Expression(list(margins), initialize=stated)
    relations = {}
    for k in margins:
        side, unit = sides[k], sides[k].generator + 1
        if side.generator == NO_GENERATOR:
            reach = side.outward * _value(model, side.quantity) + block.margin[k]
        else:
            reach = side.outward * model.p_gen[unit] + model.share[unit] * block.margin[k]
        relations[k] = reach - block.excess[k] <= side.edge_pu(model.network)
    block.limit = constraints(relations)


def soften(model: Model, sides: Sequence[RiskSide], price: float) -> None:
    """Let the margins go unmet at this price per unit. The ℓ1 penalty leaves most of them met."""
    block = model.risk
    block.excess.unfix()
    penalty = sum(
        (VOLTAGE_GRAVITY if sides[k].quantity.kind == "vm" else 1) * excess
        for k, excess in block.excess.items()
    )
    model.objective.deactivate()
    block.objective = pyo.Objective(expr=model.objective.expr + price * penalty)


def harden(model: Model) -> None:
    """Undo `soften`."""
    model.risk.excess.fix(0)
    model.risk.del_component("objective")
    model.objective.activate()


def _delta(model: Model, effect: ShareEffect) -> Any:
    slopes = effect.slopes.tolist()
    return sum(slopes[unit - 1] * (share - share.value) for unit, share in model.share.items())


def _growth(effect: ShareEffect, delta: Any) -> Any:
    """margin(δ) − margin(0)."""
    before = effect.variance + ROUNDING_VARIANCE
    after = before + 2 * effect.covariance * delta + effect.imbalance_variance * delta**2
    return effect.imbalance_mean * delta + effect.kappa * (pyo.sqrt(after) - before**0.5)


def _value(model: Model, quantity: Quantity) -> Any:
    """Generation is the sum of the model's own outputs at the bus."""
    net, top = model.network, model.network.topology
    if quantity.terms:
        terms = (factor * term.scale(net) * _value(model, term) for factor, term in quantity.terms)
        return sum(terms) / quantity.scale(net)
    if quantity.kind not in ("p_gen", "q_gen"):
        return value_expression(model, quantity)
    sources = [(model.component(quantity.kind), top.generator_on, top.generator_at)]
    if quantity.kind == "q_gen":
        sources += [
            (model.q_dc_from, top.dc_on, top.dc_from),
            (model.q_dc_to, top.dc_on, top.dc_to),
        ]
    return sum(of[row] for of, on, at in sources for row in rows_where(on & (at == quantity.bus)))
