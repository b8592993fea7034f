"""The transformers of a RAW file, in every coding of ratios, impedances and magnetising.

A winding k is an ideal ratio tₖ : 1, in per unit of its bus's base voltage, and the impedances lie
between the ratios. Two windings make one branch with the tap t₁/t₂ and the impedance z₁₂·t₂².
Three make a star round a new bus, with z₁ = (z₁₂ + z₃₁ − z₂₃) / 2 and so on in turn.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from gridbound.cases.formats.raw_fields import IMPEDANCES, TRANSFORMER, RawFields
from gridbound.cases.formats.records import CaseBuilder, Record
from gridbound.cases.network.tables import ISOLATED, PQ

# The codes CW of the ratios, CZ of the impedances, and CM of the magnetising admittance.
CW_PU_OF_BUS, CW_KV, CW_PU_OF_WINDING = 1, 2, 3
CZ_SYSTEM_BASE, CZ_WINDING_BASE, CZ_LOSS_AND_MAGNITUDE = 1, 2, 3
CM_ADMITTANCE, CM_LOSS_AND_CURRENT = 1, 2
WINDING_OUT = {4: 0, 2: 1, 3: 2}  # by STAT, for three windings; 0 is all out, and 1 all in

LEAST_X_PU = 1e-5  # for a branch without impedance, which has no admittance
ROUNDING_PU = 1e-12  # what is left of a star's leg whose impedances cancel
LEAST_KV, LEAST_MVA = 1e-6, 1e-9  # anything less stands for 0, which means "not stated"
LARGEST_RATIO = 1e3  # beyond this, or its inverse, the coding must be wrong
STAR_VOLTAGES_PU = (0.5, 1.5)  # a star point is no real bus, so its limits should never bind
WATTS_PER_MW = 1e6


def add_branch(
    case: CaseBuilder, r: Record, ends: tuple[float, float], z: complex, **columns: float
) -> None:
    if z == 0:
        case.note(r, f"a branch without impedance is given a reactance of {LEAST_X_PU:g} pu")
        z = 1j * LEAST_X_PU
    row = {"b_pu": 0.0, "tap": 0.0, "shift_deg": 0.0} | columns
    case.add("branches", r, from_bus=ends[0], to_bus=ends[1], r_pu=z.real, x_pu=z.imag, **row)


class _Winding(NamedTuple):
    record: Record
    bus: float
    ratio: float
    is_on: bool


class Transformers:
    def __init__(self, case: CaseBuilder, base_mva: float, fields: RawFields) -> None:
        self._case, self._base_mva, self._at = case, base_mva, fields.winding
        self._last_bus = max((bus["number"] for bus in case.rows["buses"]), default=0)

    def add(self, r: Record, following: Iterator[Record]) -> None:
        """From its first record, and from the next: the impedances, and one for each winding."""
        buses = [abs(r.number(TRANSFORMER.I)), abs(r.number(TRANSFORMER.J))]
        if third := abs(r.number(TRANSFORMER.K, 0)):
            buses.append(third)
        status = r.number(TRANSFORMER.STAT, 1)
        lines = list(islice(following, len(buses) + 1))
        if len(lines) <= len(buses):
            raise r.fault("the transformer's lines are cut off")
        cw, cz, cm = (r.number(at, 1) for at in (TRANSFORMER.CW, TRANSFORMER.CZ, TRANSFORMER.CM))
        if cw not in (1, 2, 3) or cz not in (1, 2, 3) or cm not in (1, 2) or status not in range(5):
            raise r.fault("CW, CZ, CM or STAT has an unknown code")

        impedances, *of_windings = lines
        out = WINDING_OUT.get(int(status)) if third else None
        windings = [
            _Winding(line, bus, self._ratio(line, bus, cw), status != 0 and k != out)
            for k, (line, bus) in enumerate(zip(of_windings, buses, strict=True))
        ]
        if windings[0].is_on and (y := self._magnetising(r, impedances, windings[0], cm)):
            self._case.shunt(r, buses[0], self._base_mva * y)
            self._case.note(r, "a transformer's magnetising admittance is moved to its first bus")
        if status != 0:
            self._note_controls(windings if third else windings[:1])
        if third:
            self._add_star(r, impedances, windings, cz)
        else:
            first, second = windings
            z = self._impedance(impedances, IMPEDANCES.R12, cz) * second.ratio**2
            self._add_leg(r, first, second.bus, z, first.ratio / second.ratio)

    def _add_star(self, r: Record, impedances: Record, windings: list[_Winding], cz: float) -> None:
        self._last_bus += 1
        buses = "-".join(r.text(at) for at in (TRANSFORMER.I, TRANSFORMER.J, TRANSFORMER.K))
        star = self._case.bus(r, windings[0].bus) | {
            "number": self._last_bus,
            "name": f"star of {buses} {r.text(TRANSFORMER.CKT)}".strip(),
            "type": PQ if any(winding.is_on for winding in windings) else ISOLATED,
            "vm_pu": impedances.number(IMPEDANCES.VMSTAR, 1),
            "va_deg": impedances.number(IMPEDANCES.ANSTAR, 0),
            "vm_min_pu": STAR_VOLTAGES_PU[0],
            "vm_max_pu": STAR_VOLTAGES_PU[1],
            **dict.fromkeys(("p_load_mw", "q_load_mvar", "g_shunt_mw", "b_shunt_mvar"), 0.0),
        }
        self._case.add("buses", r, **star)
        z12, z23, z31 = (
            self._impedance(impedances, at, cz)
            for at in (IMPEDANCES.R12, IMPEDANCES.R23, IMPEDANCES.R31)
        )
        for winding, opposite in zip(windings, (z23, z31, z12), strict=True):
            z = (z12 + z23 + z31) / 2 - opposite
            if abs(z) <= ROUNDING_PU:
                z = 0j
            self._add_leg(r, winding, self._last_bus, z, winding.ratio)

    def _add_leg(self, r: Record, winding: _Winding, to_bus: float, z: complex, tap: float) -> None:
        add_branch(
            self._case,
            r,
            (winding.bus, to_bus),
            z,
            in_service=winding.is_on,
            tap=tap,
            shift_deg=winding.record.number(self._at.ANG, 0),
            **winding.record.ratings(self._at.RATE1),
        )

    def _note_controls(self, windings: list[_Winding]) -> None:
        for w in (winding.record for winding in windings):
            if w.number(self._at.COD, 0) > 0:
                self._case.note(w, "a controlled tap or phase shift is fixed at its stored setting")
            if w.number(self._at.TAB, 0):
                self._case.note(w, "a transformer's impedance correction table is left out")

    def _base_kv(self, r: Record, bus: float) -> float:
        if (kv := self._case.bus(r, bus)["base_kv"]) < LEAST_KV:
            raise r.fault(f"a winding is stated in kV, but bus {bus:g} has no base voltage")
        return float(kv)

    def _nominal(self, w: Record, bus: float) -> float:
        """The winding's nominal voltage in per unit of its bus's; a stated 0 means the same."""
        kv = w.number(self._at.NOMV, 0)
        return kv / self._base_kv(w, bus) if kv > LEAST_KV else 1.0

    def _ratio(self, w: Record, bus: float, cw: float) -> float:
        if cw == CW_KV:
            ratio = w.number(self._at.WINDV, self._base_kv(w, bus)) / self._base_kv(w, bus)
        elif cw == CW_PU_OF_WINDING:
            ratio = w.number(self._at.WINDV, 1) * self._nominal(w, bus)
        else:
            ratio = w.number(self._at.WINDV, 1)
        if not 1 / LARGEST_RATIO < ratio < LARGEST_RATIO:
            raise w.fault(f"the winding's ratio is {ratio:g}")
        return ratio

    def _own_base_mva(self, impedances: Record, at: int) -> float:
        """Of the pair of windings whose R, X and SBASE begin at this field."""
        if (mva := impedances.number(at + 2, self._base_mva)) < LEAST_MVA:
            raise impedances.fault("the winding's MVA base must be positive")
        return mva

    def _impedance(self, impedances: Record, at: int, cz: float) -> complex:
        """On the system's base. The ideal ratios carry any difference in base voltage."""
        r, x = impedances.number(at, 0), impedances.number(at + 1)
        if cz == CZ_SYSTEM_BASE:
            return complex(r, x)
        mva = self._own_base_mva(impedances, at)
        if cz == CZ_LOSS_AND_MAGNITUDE:
            r = r / WATTS_PER_MW / mva
            x = _imaginary_part(impedances, x, r)
        return complex(r, x) * self._base_mva / mva

    def _magnetising(self, r: Record, impedances: Record, first: _Winding, cm: float) -> complex:
        """G + jB on the system's base, at the first bus."""
        stated = r.pair(TRANSFORMER.MAG1)
        if cm == CM_ADMITTANCE:
            return stated
        loss_w, current_pu = stated.real, stated.imag
        g = loss_w / WATTS_PER_MW / self._base_mva
        size = current_pu * self._own_base_mva(impedances, IMPEDANCES.R12) / self._base_mva
        b = -_imaginary_part(r, size, g) if size else 0
        return complex(g, b) / self._nominal(first.record, first.bus) ** 2


def _imaginary_part(r: Record, magnitude: float, real: float) -> float:
    if abs(real) > abs(magnitude):
        raise r.fault("the loss exceeds what the stated magnitude allows")
    return math.sqrt(magnitude**2 - real**2)
