"""The power flow after each of many outages, from the solution before them."""

from collections.abc import Sequence

import numpy as np

from gridbound.cases.arrays import Bools, Complexes, Floats, Ints
from gridbound.cases.network.aftermath import Aftermath, Injectors, OutageFlows, Service
from gridbound.cases.network.outages import Outage
from gridbound.solvers.contingency import newton_kernels
from gridbound.solvers.contingency.lane_state import NO_LIMIT_PU, Grid, Outcomes, Queue, lane_state
from gridbound.solvers.linalg.block_pattern import slots
from gridbound.solvers.powerflow import kernels
from gridbound.solvers.powerflow.admittance import pi_model
from gridbound.solvers.powerflow.batch import analyse
from gridbound.solvers.powerflow.equations import FlowEquations
from gridbound.solvers.powerflow.loads import LoadParts, own_load
from gridbound.solvers.powerflow.solve import SUSPECT_VM_PU
from gridbound.solvers.powerflow.switching import run_out

MAX_ITERATIONS = 40  # full steps need under ten; the rest is for switching, and halved steps


class OutageSolver:
    """For a network without ties. Safe to call from several threads at once."""

    def __init__(self, aftermath: Aftermath, voltage: Complexes) -> None:
        """`voltage` solves the intact network."""
        net, self.aftermath = aftermath.net, aftermath
        equations = FlowEquations.of(net)
        self.tolerance = equations.tolerance
        # Every bus keeps both equations, since any may be or cease to be a reference.
        ordered, self._plan = analyse(equations)
        is_live = net.topology.bus_on[ordered.order]
        self._ordered = ordered._replace(has_p=is_live, has_q=is_live)
        place = np.argsort(self._ordered.order)
        at = aftermath.injectors.bus
        by_plant = np.lexsort((place[at], aftermath.island[at]))
        figures = (
            each[by_plant].clip(-NO_LIMIT_PU, NO_LIMIT_PU) for each in aftermath.injectors[1:]
        )
        self._units = Injectors(at[by_plant], *figures)
        self._grid = self._grid_of(place, by_plant, voltage)
        self._carried_pu = abs(equations.admittance.from_end @ voltage).tolist()
        intact = [Outage()]
        self._orientation = self._iterate(intact, aftermath.of(intact)[0], 0.0, 1).orientation[0]

    def solve(self, outages: Sequence[Outage], service: Service) -> tuple[OutageFlows, Ints]:
        """Also the rows whose solution may be a low-voltage one, and wants a second opinion."""
        found = self._iterate(outages, service, self.tolerance, MAX_ITERATIONS)
        self._turn_to_new_references(found.voltage, service)
        is_solved = found.mismatch < self.tolerance
        is_turned = found.orientation == -self._orientation
        failures = {}
        for row in np.flatnonzero(~is_solved).tolist():
            failures[row] = f"the iteration stopped at a mismatch of {found.mismatch[row]:.3g} pu"
        has_run_out = (abs(found.missing) > self.tolerance).any(axis=1)
        for row in np.flatnonzero(is_solved & has_run_out).tolist():
            failures[row] = self._shortage(found.missing[row], service.is_reference[row])
        doubtful = np.flatnonzero(is_solved & (is_turned | (found.vm_min < SUSPECT_VM_PU)))
        return OutageFlows(found.voltage, found.imbalance, failures), doubtful

    def _iterate(
        self, outages: Sequence[Outage], service: Service, tolerance: float, iterations: int
    ) -> Outcomes:
        count, buses, islands = len(outages), len(self._grid.start), self.aftermath.islands
        queue = Queue(
            order=np.argsort(list(map(self._size_pu, outages)), kind="stable"),
            starts=np.cumsum([0, *(len(outage.branches) for outage in outages)]),
            branches=np.array([row for outage in outages for row in outage.branches], dtype=int),
        )
        found = Outcomes(
            np.empty((count, buses), dtype=complex),
            *np.empty((2, count, islands)),
            *np.empty((3, count)),
        )
        problem = self._ordered, self._plan, self._grid, self._units, service, queue
        memory = self._work(), lane_state(self._grid)
        newton_kernels.newton(*problem, *memory, tolerance, iterations, found)
        return found

    def _size_pu(self, outage: Outage) -> float:
        """The power that it interrupts. Outages of like size take about as many iterations."""
        carried = sum(self._carried_pu[row] for row in outage.branches)
        return carried + sum(abs(self.aftermath.injectors.p_set[row]) for row in outage.generators)

    def _work(self) -> kernels.LaneArrays:
        """With the loads alone as every lane's schedule: the kernels add the units."""
        net, order = self.aftermath.net, self._ordered.order
        work, load = kernels.lane_arrays(self._ordered, self._plan), own_load(net)
        work.share.fill(0)
        work.injection[:] = _as_pairs(-load[order])
        parts = (-load, *LoadParts.of(net, load))
        following = order[self._ordered.load_buses]
        work.loads[:] = np.hstack([_as_pairs(part[following]) for part in parts])
        return work

    def _grid_of(self, place: Ints, by_plant: Ints, voltage: Complexes) -> Grid:
        net, island = self.aftermath.net, self.aftermath.island
        top, lines, at = net.topology, net.branches, self._units.bus
        # A branch that is out of service has no blocks, and is never lost.
        ends = np.where(top.branch_on[:, None], place[np.c_[top.branch_from, top.branch_to]], 0)
        near, far = np.broadcast_arrays(ends[:, :, None], ends[:, None, :])
        pi = pi_model(net, lines.ratio * np.exp(1j * np.radians(lines.shift_deg)))
        firsts = np.flatnonzero(np.diff(at, prepend=-1))
        island_starts = np.searchsorted(island[at], np.arange(island.max() + 2))
        return Grid(
            ends=ends,
            blocks=slots(self._plan, near.ravel(), far.ravel()).reshape(-1, 2, 2),
            pi=np.ascontiguousarray(np.moveaxis(pi, -1, 0)),
            island=island[self._ordered.order].astype(np.uint32),
            plants=place[at[firsts]].astype(np.uint32),
            injector_starts=np.r_[firsts, len(at)].astype(np.uint32),
            island_starts=island_starts.astype(np.uint32),
            injectors=by_plant.astype(np.uint32),
            start=np.where(top.bus_on, voltage, 1)[self._ordered.order],
            is_distributed=self.aftermath.is_distributed,
        )

    def _turn_to_new_references(self, voltage: Complexes, service: Service) -> None:
        """The kernels hold a reference where it was, but its stored angle is wanted."""
        aftermath, stored = self.aftermath, np.radians(self.aftermath.net.buses.va_deg)
        is_new = service.is_reference & ~aftermath.intact.is_reference
        for row in np.flatnonzero(is_new.any(axis=1)):
            for bus in np.flatnonzero(is_new[row]):
                turn = np.exp(1j * (stored[bus] - np.angle(voltage[row, bus])))
                voltage[row, aftermath.island == aftermath.island[bus]] *= turn

    def _shortage(self, missing: Floats, is_reference: Bools) -> str:
        net, island = self.aftermath.net, int(abs(missing).argmax())
        bus = net.buses.number[is_reference & (self.aftermath.island == island)][0]
        return run_out(missing[island] * net.base_mva, bus if len(missing) > 1 else None)


def _as_pairs(values: Complexes) -> Floats:
    """For every lane of an array of pairs."""
    return np.c_[values.real, values.imag][..., None]
