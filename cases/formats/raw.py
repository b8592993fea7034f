"""Read a PSS/E RAW file, versions 30 to 35."""

import re
from collections.abc import Iterator

from gridbound.cases.errors import InputError
from gridbound.cases.formats.raw_transformers import Transformers, add_branch
from gridbound.cases.formats.records import Builder, Record
from gridbound.cases.network.network import Network

_FIELD = re.compile(r"""\s*+(?:'([^']*+)'|"([^"]*+)"|([^\s,/'"]*+))\s*+(,?)""")
_SYSTEM_WIDE = re.compile(
    r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\b|.*END OF SYSTEM-WIDE"
)
_BOOKKEEPING = ("area", "impedance correction", "multi-section line", "zone", "transfer", "owner")
_LATER = (
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC"),
    *("multi-section line", "zone", "transfer", "owner", "FACTS"),
)


def split_fields(line: int, text: str) -> tuple[Record, bool]:
    """The fields, parted by commas or blanks, and whether a slash ended them."""
    cells, at = [], 0
    while (match := _FIELD.match(text, at)) and (match[3] != "" or match[4]):
        cells.append(match[1] or match[2] or match[3] or "")
        at = match.end()
    if (rest := text[at:].strip()) and rest[0] != "/":
        raise InputError(f"line {line}: a quotation is never closed")
    return Record(line, cells), bool(rest)


def parse_raw(text: str, name: str) -> Network:
    lines = [
        (k, line)
        for k, line in enumerate(text.split("\n"), 1)
        if not line.lstrip().startswith("@!")
    ]
    if len(lines) < 4:
        raise InputError("the file is cut off before its buses")
    head = split_fields(*lines[0])[0]
    stated = re.search(r"PSS\S*E\W*(\d\d)", lines[0][1], re.ASCII)
    version, base = head.number(2, float(stated[1]) if stated else 0), head.number(1, 100)
    if head.number(0, 0) or not 30 <= version < 36 or base <= 0:
        raise head.fault(
            "it must state a whole case (IC 0), a positive base and a version from 30 to 35"
        )
    reader = _Reader(lines[3:], int(version), base)
    if head.number(5, 60) not in (0, 60):
        reader.case.note(
            head, f"the frequency is {head.number(5):g} Hz, which a simulation must be told"
        )
    return reader.read(name)


class _Reader:
    def __init__(self, lines: list[tuple[int, str]], version: int, base: float) -> None:
        while version >= 34 and lines and _SYSTEM_WIDE.match(lines[0][1]):
            lines = lines[1:]
        self.records = (r for r in (split_fields(*line)[0] for line in lines) if r.cells)
        self.version, self.base, self.case, self.has_quit = version, base, Builder(), False

    def section(self, title: str, may_be_absent: bool = False) -> Iterator[Record]:
        for record in () if self.has_quit else self.records:
            self.has_quit = record.text(0).upper() == "Q"
            if self.has_quit or record.cells == ["0"]:
                return
            may_be_absent = False
            yield record
        if not (self.has_quit or may_be_absent):
            raise InputError(f"the {title} data never end; is the file cut off?")

    def read(self, name: str) -> Network:
        case, version = self.case, self.version
        for r in self.section("bus"):
            self._bus(r)
        for r in self.section("load"):
            self._load(r)
        for r in self.section("fixed shunt") if version > 30 else ():
            case.shunt(
                r, r.number(0), bool(r.number(2, 1)) * complex(r.number(3, 0), r.number(4, 0))
            )
        for r in self.section("generator"):
            self._generator(r)
        for r in self.section("branch"):
            self._branch(r)
        for r in self.section("switching device") if version >= 34 else ():
            ends = abs(r.number(0)), abs(r.number(1))
            add_branch(case, r, *ends, 1j * r.number(3, 1e-4), r, 4, r.number(16, 1) != 0)
        transformers = Transformers(case, self.base, version)
        for r in self.section("transformer"):
            transformers.add(r, self.records)
        later = list(_LATER)
        later.insert(3 if version == 30 else len(later), "switched shunt")
        for title in (*later, "GNE device", "induction machine"):
            for r in self.section(title, may_be_absent=title not in later):
                if title == "switched shunt":
                    self._switched_shunt(r)
                elif title not in _BOOKKEEPING:
                    case.note(r, f"{title} data are left out, and so is their power")
        return case.network(self.base, name)

    def _bus(self, r: Record) -> None:
        is_old = self.version == 30
        area, vm = (6, 8) if is_old else (4, 7)
        high, low = (r.number(9, 1.1), r.number(10, 0.9)) if self.version >= 33 else (1.1, 0.9)
        self.case.add(
            "buses",
            r,
            number=r.number(0),
            name=r.text(1),
            base_kv=r.number(2, 0),
            type=r.number(3, 1),
            area=r.number(area, 1),
            zone=r.number(area + 1, 1),
            vm_pu=r.number(vm, 1),
            va_deg=r.number(vm + 1, 0),
            vm_max_pu=high,
            vm_min_pu=low,
            p_load_mw=0.0,
            q_load_mvar=0.0,
            g_shunt_mw=is_old * r.number(4, 0),
            b_shunt_mvar=is_old * r.number(5, 0),
        )

    def _load(self, r: Record) -> None:
        bus = self.case.bus(r, r.number(0))
        if not r.number(2, 1):
            return
        power, current, admittance, own = (
            complex(r.number(at, 0), r.number(at + 1, 0))
            for at in (5, 7, 9, 14 if self.version >= 34 else 99)
        )
        if current:
            self.case.note(r, "a load of constant current is taken as power at the stored voltage")
        total = power + current * bus["vm_pu"] - (own if own and r.number(16, 0) else 0)
        bus["p_load_mw"] += total.real
        bus["q_load_mvar"] += total.imag
        self.case.shunt(r, r.number(0), admittance)

    def _generator(self, r: Record) -> None:
        bus, at = self.case.bus(r, r.number(0)), 9 if self.version == 35 else 8
        is_remote, is_on = r.number(7, 0) not in (0, bus["number"]), r.number(at + 6, 1) != 0
        if is_remote and is_on:
            self.case.note(
                r, "a unit that controls another bus holds its own stored voltage instead"
            )
        self.case.add(
            "generators",
            r,
            bus=bus["number"],
            name=r.text(1, "1"),
            p_mw=r.number(2, 0),
            q_mvar=r.number(3, 0),
            q_max_mvar=r.number(4, 9999),
            q_min_mvar=r.number(5, -9999),
            vm_pu=bus["vm_pu"] if is_remote else r.number(6, 1),
            base_mva=r.number(at, self.base),
            source_x_pu=r.number(at + 2, 1),
            in_service=is_on,
            p_max_mw=r.number(at + 8, 9999),
            p_min_mw=r.number(at + 9, -9999),
        )

    def _branch(self, r: Record) -> None:
        rates, shunts = (7, 19) if self.version >= 34 else (6, 9)
        ends, is_on = (abs(r.number(0)), abs(r.number(1))), r.number(shunts + 4, 1) != 0
        z = complex(r.number(3, 0), r.number(4))
        add_branch(self.case, r, *ends, z, r, rates, is_on, b_pu=r.number(5, 0))
        for bus, at in zip(ends, (shunts, shunts + 2), strict=True):
            if admittance := is_on * complex(r.number(at, 0), r.number(at + 1, 0)):
                self.case.shunt(r, bus, self.base * admittance)
                self.case.note(r, "a line-end shunt is moved to its bus")

    def _switched_shunt(self, r: Record) -> None:
        status, setting = {30: (99, 7), 31: (99, 7), 35: (4, 11)}.get(self.version, (3, 9))
        if r.number(status, 1):
            self.case.shunt(r, r.number(0), 1j * r.number(setting, 0))
            self.case.note(r, "a switched shunt is fixed at its stored setting")
