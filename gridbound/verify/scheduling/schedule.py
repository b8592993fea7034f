"""The verified steps of a series, gathered in arrays, and the verdict on them all."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gridbound.cases.arrays import Bools
from gridbound.cases.errors import some_of
from gridbound.cases.scheduling.horizon import Horizon
from gridbound.verify.physics import Check
from gridbound.verify.scheduling.links import RampPrice, ramp_faults, storage_faults
from gridbound.verify.scheduling.steps import VerifiedStep
from gridbound.verify.status import INFEASIBLE, SOLVED, Verdict, proven_infeasible, verdict

OF_A_STEP = ("objective", "load_mw", "loss_mw", "curtailed_mw")


class VerifiedSchedule:
    """It is filled step by step, and keeps nothing of a step but what the result shows.

    Attributes:
        figures: By name, an array with a row for each step, which is NaN unless that is solved.
        verdicts: That of each step.
        fails_alone: Whether each was found to have no solution by itself.
        check: The worst of the solved steps; None while there is none.
        binding: By limit, element and unit: the hours for which it binds, and its shadow price.
        ramp_prices: The ramps that bind.
    """

    def __init__(self, horizon: Horizon) -> None:
        net, steps, self.horizon = horizon.net, len(horizon), horizon
        widths = dict.fromkeys(("p_mw", "q_mvar"), len(net.generators))
        widths |= dict.fromkeys(("vm_pu", "lmp"), len(net.buses))
        widths |= dict.fromkeys(("storage_mw", "storage_mwh"), len(horizon.storage))
        self.figures = {name: np.full(steps, np.nan) for name in OF_A_STEP}
        self.figures |= {name: np.full((steps, width), np.nan) for name, width in widths.items()}
        self.verdicts = [verdict("the run did not reach this step")] * steps
        self.fails_alone = np.zeros(steps, dtype=bool)
        self.check: Check | None = None
        self.binding: dict[tuple[str, str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
        self.ramp_prices = list[RampPrice]()

    @property
    def is_solved(self) -> Bools:
        return ~np.isnan(self.figures["objective"])

    def enter(self, step: int, verified: VerifiedStep) -> None:
        for name, values in (verified.figures or {}).items():
            self.figures[name][step] = values
        hours = float(self.horizon.profiles.hours[step])
        for limit in verified.binding:
            totals = self.binding[limit.limit, limit.element, limit.unit]
            totals[0] += hours
            totals[1] += hours * limit.shadow_price
        if verified.check:
            self.check = _worse(self.check or verified.check, verified.check)
        self.verdicts[step] = verified.verdict
        self.fails_alone[step] = not (verified.figures or self.horizon.is_coupled)

    def enter_failure(self, step: int, alone: Verdict, failure: str) -> None:
        """A step of a model that has no solution, with the verdict on that step by itself."""
        self.fails_alone[step] = alone["status"] != SOLVED
        self.verdicts[step] = alone if self.fails_alone[step] else verdict(failure)

    def close(self) -> Verdict:
        """Test the links between the steps. It is `solved` only if every step is."""
        horizon, figures = self.horizon, self.figures
        faults = [
            *storage_faults(horizon, figures["storage_mw"], figures["storage_mwh"]),
            *ramp_faults(horizon, figures["p_mw"], self.ramp_prices),
        ]
        for step, fault in reversed(faults):
            self.verdicts[step] = verdict(fault)
            for values in figures.values():
                values[step] = np.nan
        is_solved = self.is_solved
        self.ramp_prices = sorted(price for price in self.ramp_prices if is_solved[price.step])
        if not is_solved.any():
            self.check = None
        if not (failed := np.flatnonzero(~is_solved).tolist()):
            return verdict()
        proven = [step for step in failed if self.verdicts[step]["status"] == INFEASIBLE]
        alone = np.flatnonzero(self.fails_alone).tolist()
        example = (proven or alone or failed)[0]
        message = f"there is no solution for {len(failed):,} of {len(horizon):,} steps"
        if alone and horizon.is_coupled:
            message += f", of which these fail alone: {some_of(map(horizon.name_of, alone))}"
        elif alone:
            message += f": {some_of(map(horizon.name_of, alone))}"
        message += f". At {horizon.name_of(example)}, {self.verdicts[example]['message']}"
        return proven_infeasible(message) if proven else verdict(message)


def _worse(one: Check, other: Check) -> Check:
    return replace(
        max(one, other, key=lambda check: check.max_mismatch_pu),
        max_violation_pu=max(one.max_violation_pu, other.max_violation_pu),
        max_stationarity=max(one.max_stationarity or 0, other.max_stationarity or 0),
    )
