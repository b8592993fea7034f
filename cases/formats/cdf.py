"""Read the IEEE Common Data Format."""

import re
from collections.abc import Iterator

from gridbound.cases.errors import InputError
from gridbound.cases.formats.records import Builder, Record
from gridbound.cases.network.network import Network

# The last column of each field. Archive files stray into the blanks between fields.
BUS_ENDS = (4, 17, 20, 23, 26, 33, 40, 49, 58, 67, 75, 83, 90, 98, 106, 114, 122, 127)
BRANCH_ENDS = (4, 9, 12, 15, 17, 19, 29, 40, 50, 55, 61, 67, 72, 74, 82, 90)
UNLIMITED = float("inf")


def parse_cdf(text: str, name: str) -> Network:
    lines, case = text.split("\n"), Builder()
    start = next((k for k, line in enumerate(lines) if "BUS DATA FOLLOWS" in line), 0)
    title = Record(start, [lines[start - 1][31:37] if start else ""])
    base = title.number(0)
    case.note(title, "the format has no costs, P limits or voltage bands; 0.9 to 1.1 pu is assumed")
    for r in _section(lines, "BUS", BUS_ENDS):
        bus, kind, vm = r.number(0), r.number(4, 0), r.number(5)
        if kind not in (0, 1, 2, 3):
            raise r.fault(f"the bus type is {kind:g}, not 0 to 3")
        case.add(
            "buses",
            r,
            number=bus,
            name=r.text(1),
            area=r.number(2, 1),
            zone=r.number(3, 1),
            type=max(kind, 1),
            vm_pu=vm,
            va_deg=r.number(6),
            p_load_mw=r.number(7, 0),
            q_load_mvar=r.number(8, 0),
            base_kv=r.number(11, 0),
            g_shunt_mw=base * r.number(15, 0),
            b_shunt_mvar=base * r.number(16, 0),
        )
        p, q, high, low = (r.number(at, 0) for at in (9, 10, 13, 14))
        if kind < 2 or (kind == 3 and high == low == 0):
            high, low = (q, q) if kind < 2 else (UNLIMITED, -UNLIMITED)
        is_remote = kind >= 2 and r.number(17, 0) not in (0, bus)
        if is_remote:
            case.note(r, "a unit that controls another bus holds its own stored voltage instead")
        if kind >= 2 or p or q:
            held = vm if is_remote else r.number(12, 0) or vm
            case.add(
                "generators",
                r,
                bus=bus,
                p_mw=p,
                q_mvar=q,
                q_max_mvar=high,
                q_min_mvar=low,
                vm_pu=held,
                base_mva=base,
                p_min_mw=min(p, 0),
            )
    for r in _section(lines, "BRANCH", BRANCH_ENDS):
        if r.number(5, 0) > 1:
            case.note(r, "a controlled tap or phase shift is fixed at its stored setting")
        case.add(
            "branches",
            r,
            from_bus=r.number(0),
            to_bus=r.number(1),
            r_pu=r.number(6),
            x_pu=r.number(7),
            b_pu=r.number(8, 0),
            rate_mva=r.number(9, 0),
            rate_short_term_mva=r.number(10, 0),
            rate_emergency_mva=r.number(11, 0),
            tap=r.number(14, 0),
            shift_deg=r.number(15, 0),
        )
    return case.network(base, name)


def _section(lines: list[str], title: str, ends: tuple[int, ...]) -> Iterator[Record]:
    heads = [k for k, line in enumerate(lines) if re.match(rf"\s*{title} DATA FOLLOWS", line)]
    for k in range(heads[0] + 1, len(lines)) if heads else ():
        if lines[k].lstrip().startswith("-999"):
            return
        if lines[k].strip():
            yield Record(k + 1, [lines[k][a:b] for a, b in zip((0, *ends), ends, strict=False)])
    raise InputError(f"the {title.lower()} data are missing or never end; is the file cut off?")
