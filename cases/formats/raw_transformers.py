"""The transformers of a RAW file, in every coding of ratios, impedances and magnetising."""

import math
from collections.abc import Iterator
from itertools import islice

from gridbound.cases.formats.records import Builder, Record

LEAST_X_PU = 1e-5
WINDING_OUT = {4: 0, 2: 1, 3: 2}  # by the status code


def add_branch(
    case: Builder,
    r: Record,
    start: float,
    end: float,
    z: complex,
    rated: Record,
    at: int,
    is_on: bool,
    **more: float,
) -> None:
    if not z:
        case.note(r, f"a branch without impedance is given a reactance of {LEAST_X_PU:g} pu")
    names = ("rate_mva", "rate_short_term_mva", "rate_emergency_mva")
    row = {"b_pu": 0.0, "tap": 0.0, "shift_deg": 0.0} | more
    row |= {name: rated.number(at + k, 0) for k, name in enumerate(names)}
    case.add(
        "branches",
        r,
        from_bus=start,
        to_bus=end,
        r_pu=z.real,
        x_pu=z.imag if z else LEAST_X_PU,
        in_service=is_on,
        **row,
    )


class Transformers:
    def __init__(self, case: Builder, base: float, version: int) -> None:
        self.case, self.base, self.version = case, base, version
        self._last_bus = max((bus["number"] for bus in case.rows["buses"]), default=0)

    def add(self, r: Record, following: Iterator[Record]) -> None:
        case, buses = self.case, [abs(r.number(0)), abs(r.number(1)), abs(r.number(2, 0))]
        buses, status = buses[: 3 if buses[2] else 2], r.number(11, 1)
        lines = list(islice(following, len(buses) + 1))
        if len(lines) <= len(buses):
            raise r.fault("the transformer's lines are cut off")
        cw, cz, cm = (r.number(at, 1) for at in (4, 5, 6))
        if cw not in (1, 2, 3) or cz not in (1, 2, 3) or cm not in (1, 2) or status not in range(5):
            raise r.fault("CW, CZ, CM or STAT has an unknown code")
        pairs, *windings = lines
        ratios = [self._ratio(w, bus, cw) for w, bus in zip(windings, buses, strict=True)]
        if (
            status
            and (len(buses) == 2 or status != 4)
            and (y := self._magnetising(r, pairs, windings[0], buses[0]))
        ):
            case.shunt(r, buses[0], self.base * y)
            case.note(r, "a transformer's magnetising admittance is moved to its first bus")
        for w in windings[: 1 if len(buses) == 2 else 3] if status else ():
            if w.number(15 if self.version >= 34 else 6, 0) > 0:
                case.note(w, "a controlled tap or phase shift is fixed at its stored setting")
            if w.number({34: 22, 35: 23}.get(self.version, 13), 0):
                case.note(w, "a transformer's impedance correction table is left out")
        if len(buses) == 2:
            z, w = self._impedance(pairs, 0, cz) * ratios[1] ** 2, windings[0]
            add_branch(
                case,
                r,
                buses[0],
                buses[1],
                z,
                w,
                3,
                status != 0,
                tap=ratios[0] / ratios[1],
                shift_deg=w.number(2, 0),
            )
            return
        self._last_bus += 1
        case.add(
            "buses",
            r,
            **case.bus(r, buses[0])
            | {
                "number": self._last_bus,
                "name": f"star of {r.text(0)}-{r.text(1)}-{r.text(2)} {r.text(3)}".strip(),
                "type": 1 if status else 4,
                "vm_pu": pairs.number(9, 1),
                "va_deg": pairs.number(10, 0),
                "vm_min_pu": 0.5,
                "vm_max_pu": 1.5,
            }
            | dict.fromkeys(("p_load_mw", "q_load_mvar", "g_shunt_mw", "b_shunt_mvar"), 0.0),
        )
        between = [self._impedance(pairs, at, cz) for at in (0, 3, 6)]
        for k, (bus, w) in enumerate(zip(buses, windings, strict=True)):
            z = sum(between) / 2 - between[(k + 1) % 3]
            is_on = status != 0 and WINDING_OUT.get(int(status)) != k
            z = z if abs(z) > 1e-12 else 0j
            add_branch(
                case,
                r,
                bus,
                self._last_bus,
                z,
                w,
                3,
                is_on,
                tap=ratios[k],
                shift_deg=w.number(2, 0),
            )

    def _base_kv(self, r: Record, bus: float) -> float:
        if (kv := self.case.bus(r, bus)["base_kv"]) < 1e-6:
            raise r.fault(f"a winding is stated in kV, but bus {bus:g} has no base voltage")
        return float(kv)

    def _nominal(self, w: Record, bus: float) -> float:
        """The winding's nominal voltage in per unit of its bus's; a stated 0 means the same."""
        return w.number(1) / self._base_kv(w, bus) if w.number(1, 0) > 1e-6 else 1.0

    def _ratio(self, w: Record, bus: float, cw: float) -> float:
        if cw == 2:
            ratio = w.number(0, self._base_kv(w, bus)) / self._base_kv(w, bus)
        else:
            ratio = w.number(0, 1) * (self._nominal(w, bus) if cw == 3 else 1)
        if not 1e-3 < ratio < 1e3:
            raise w.fault(f"the winding's ratio is {ratio:g}")
        return ratio

    def _size(self, pairs: Record, at: int) -> float:
        if (mva := pairs.number(at + 2, self.base)) < 1e-9:
            raise pairs.fault("the winding's MVA base must be positive")
        return mva

    def _impedance(self, pairs: Record, at: int, cz: float) -> complex:
        """It lies between the ideal ratios, which carry any difference in base voltage."""
        r, x = pairs.number(at, 0), pairs.number(at + 1)
        if cz == 1:
            return complex(r, x)
        mva = self._size(pairs, at)
        if cz == 3:
            r = r / 1e6 / mva
            x = _other_side(pairs, x, r)
        return complex(r, x) * self.base / mva

    def _magnetising(self, r: Record, pairs: Record, w: Record, bus: float) -> complex:
        first, second = r.number(7, 0), r.number(8, 0)
        if r.number(6, 1) == 1:
            return complex(first, second)
        g, size = first / 1e6 / self.base, second * self._size(pairs, 0) / self.base
        return complex(g, -_other_side(r, size, g) if size else 0) / self._nominal(w, bus) ** 2


def _other_side(r: Record, magnitude: float, real: float) -> float:
    if abs(real) > abs(magnitude):
        raise r.fault("the loss exceeds what the stated magnitude allows")
    return math.sqrt(magnitude**2 - real**2)
