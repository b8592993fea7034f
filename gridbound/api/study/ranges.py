"""A study's ranges over one box: how much is searched and certified, and in which order."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gridbound.api.ranges.methods import RangeOptions, by_linearising
from gridbound.cases.arrays import Floats, Ints
from gridbound.cases.network.limits import SIDES
from gridbound.cases.network.quantity_limits import LinearLimit
from gridbound.cases.network.regulation import IDEAL
from gridbound.cases.uncertainty.boxes import Box
from gridbound.results.result import Record
from gridbound.solvers.boundary import screening, search
from gridbound.solvers.boundary.problem import RangeProblem, Unsolvable
from gridbound.solvers.certificate.prove import FRACTION_PRECISION
from gridbound.solvers.certificate.ranges import ProofAttempt, prove_ranges

# Work grows as buses × quantities. Up to this, every extreme has every start and its tightest
# proof: that is all quantities of some 500 buses.
MOST_WORK_IN_FULL = 2_000_000
# Above this, only the quantities that the user names, or the critical ones, have their own search.
MOST_BUSES_ALL_SEARCHED = 2000
MOST_OPEN_SEARCHED = 1000
# At that size each try at a proof is a good part of the study, so a box without one is only halved.
SCREENED_FRACTION_PRECISION = 0.5
# How many of the broken limits have every start, and how many of the undecided; fewer if screened.
MOST_RESTARTED, MOST_RESTARTED_IF_SCREENED = 150, 50
MOST_WIDE_RESTARTED = 50  # voltage extremes, for the certificate's width


@dataclass
class StudyRanges:
    """`limits` leaves out those that units keep. `choices` says what was done, for the user."""

    problem: RangeProblem
    box: Box
    limits: list[LinearLimit]
    is_screened: bool
    choices: list[str] = field(default_factory=list)
    approximate_rows: tuple[Record, ...] = ()
    _proof: ProofAttempt | None = None

    @property
    def is_in_full(self) -> bool:
        problem = self.problem
        is_small = len(problem.net.buses) * len(problem.quantities) <= MOST_WORK_IN_FULL
        return not self.is_screened and (is_small or problem.equations.regulation == IDEAL)

    def search(self) -> None:
        """Raises CollapseError if part of the box has no power flow."""
        problem = self.problem
        if self.is_in_full:
            problem.search()
            return
        problem.search(search.shared_corners)
        every = searched = further = problem.objectives.targets
        if self.is_screened:
            # First, since these show soonest if the box must shrink, and a proof would be lost.
            critical = self._critical()
            problem.search(partial(search.few_steps, chosen=critical))
        precision = SCREENED_FRACTION_PRECISION if self.is_screened else FRACTION_PRECISION
        self._proof = prove_ranges(problem, self.box, self._unproven, precision)
        low, high = self._outer_bounds()
        open_targets = screening.open_targets(problem, self.limits, low, high)
        nearest = partial(screening.nearest_first, problem, self.limits, open_targets)
        if self.is_screened:
            searched = np.union1d(critical, nearest()[:MOST_OPEN_SEARCHED])
            further = np.setdiff1d(searched, critical)
        problem.search(partial(search.few_steps, chosen=further))

        restarted = self._at_stake(nearest())
        if self._proof.answer:
            wide = screening.furthest_from_proof(problem, low, high, MOST_WIDE_RESTARTED)
            restarted = np.union1d(restarted, wide)
        problem.search(partial(search.many_starts, chosen=restarted))
        self._tell_of(len(every), len(searched), len(restarted))

    def search_in_full(self, targets: list[int]) -> None:
        """For those that a second solver will check, which a short search would lose to."""
        if not self.is_in_full:
            self.problem.search(partial(search.many_starts, chosen=np.array(targets, dtype=int)))

    def proof(self) -> ProofAttempt:
        return self._proof or prove_ranges(self.problem, self.box)

    def _at_stake(self, nearest: Ints) -> Ints:
        """Of these open targets, those broken worst, and the undecided ones with least room."""
        most = MOST_RESTARTED_IF_SCREENED if self.is_screened else MOST_RESTARTED
        attained = self.problem.values_pu().reshape(-1, 2).T
        is_broken = np.isin(nearest, screening.open_targets(self.problem, self.limits, *attained))
        return np.union1d(nearest[is_broken][:most], nearest[~is_broken][:most])

    def _unproven(self, low: Floats, high: Floats) -> Ints:
        """The quantities whose rough certified bounds are worth tightening."""
        return np.unique(screening.open_targets(self.problem, self.limits, low, high) // 2)

    def _outer_bounds(self) -> tuple[Floats, Floats]:
        if self._proof and self._proof.answer:
            return self._proof.answer.low, self._proof.answer.high
        everything = np.full(len(self.problem.quantities), np.inf)
        return -everything, everything

    def _critical(self) -> Ints:
        """Limited units start on the kinks of their law, where a linearisation tells little."""
        problem = self.problem
        ends = problem.values().reshape(-1, 2)
        if problem.equations.regulation == IDEAL:
            linear = by_linearising(problem, RangeOptions()).ranges
            if not linear.solved:
                raise Unsolvable(linear.verdict["message"])
            self.approximate_rows = linear.rows
            ends = np.array([[row["min"], row["max"]] for row in linear.rows])
        names = screening.worth_searching(self.limits, problem.quantities, ends)
        return np.array([problem.target_of(name, side) for name in names for side in SIDES])

    def _tell_of(self, every: int, searched: int, restarted: int) -> None:
        if searched < every:
            self.choices.append(
                f"At this size the search took {searched:,} of {every:,} extremes: those nearest "
                "their limits or moving furthest. The others have the best of those power flows, "
                "and may reach further; name quantities to search them"
            )
        self.choices.append(
            f"{restarted:,} extremes were searched from every start: those nearest limits that the "
            "certificate does not prove, and the voltages furthest inside it. Certified bounds "
            "were tightened only where a verdict needed it"
        )
