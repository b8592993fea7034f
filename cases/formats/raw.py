"""Read a PSS/E RAW file, versions 30 to 35."""

import re
from collections.abc import Callable, Iterator

from gridbound.cases.errors import InputError
from gridbound.cases.formats.raw_fields import (
    FIXED_SHUNT,
    HEADER,
    LOAD,
    SWITCHING_DEVICE,
    RawFields,
)
from gridbound.cases.formats.raw_transformers import Transformers, add_branch
from gridbound.cases.formats.records import CaseBuilder, Record
from gridbound.cases.network.network import Network

HEADING_LINES = 3  # the header and two titles
# PSS/E's defaults.
NO_LIMIT, USUAL_FREQUENCY_HZ, USUAL_BAND_PU, SWITCH_X_PU = 9999, 60, (0.9, 1.1), 1e-4

_FIELD = re.compile(r"""\s*+(?:'([^']*+)'|"([^"]*+)"|([^\s,/'"]*+))\s*+(,?)""")
_SYSTEM_WIDE = re.compile(
    r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\b|.*END OF SYSTEM-WIDE"
)
# Sections that hold no power, so that nothing is lost without them.
_BOOKKEEPING = ("area", "impedance correction", "multi-section line", "zone", "transfer", "owner")
_AFTER_TRANSFORMERS = (
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC"),
    *("multi-section line", "zone", "transfer", "owner", "FACTS"),
)
_OPTIONAL_SECTIONS = ("GNE device", "induction machine")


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
    if len(lines) <= HEADING_LINES:
        raise InputError("the file is cut off before its buses")
    head, _ = split_fields(*lines[0])
    in_comment = re.search(r"PSS\S*E\W*(\d\d)", lines[0][1], re.ASCII)
    version = head.number(HEADER.REV, float(in_comment[1]) if in_comment else 0)
    base_mva = head.number(HEADER.SBASE, 100)
    if head.number(HEADER.IC, 0) or not 30 <= version < 36 or base_mva <= 0:
        raise head.fault(
            "it must state a whole case (IC 0), a positive base and a version from 30 to 35"
        )
    case = CaseBuilder()
    if (frequency := head.number(HEADER.BASFRQ, 0)) not in (0, USUAL_FREQUENCY_HZ):
        case.note(head, f"the frequency is {frequency:g} Hz, which a simulation must be told")
    _RawReader(case, lines[HEADING_LINES:], int(version), base_mva).read()
    return case.network(base_mva, name)


class _RawReader:
    def __init__(
        self, case: CaseBuilder, lines: list[tuple[int, str]], version: int, base_mva: float
    ) -> None:
        while version >= 34 and lines and _SYSTEM_WIDE.match(lines[0][1]):
            lines = lines[1:]
        self._records = (r for r in (split_fields(*line)[0] for line in lines) if r.cells)
        self._case, self._version, self._base_mva = case, version, base_mva
        self._fields, self._has_quit = RawFields(version), False

    def read(self) -> None:
        self._each("bus", self._bus)
        self._each("load", self._load)
        if self._version >= 31:
            self._each("fixed shunt", self._fixed_shunt)
        self._each("generator", self._generator)
        self._each("branch", self._branch)
        if self._version >= 34:
            self._each("switching device", self._switching_device)
        transformers = Transformers(self._case, self._base_mva, self._fields)
        self._each("transformer", lambda r: transformers.add(r, self._records))

        later = list(_AFTER_TRANSFORMERS)
        after = "VSC DC" if self._version == 30 else "FACTS"
        later.insert(later.index(after) + 1, "switched shunt")
        for title in (*later, *_OPTIONAL_SECTIONS):
            for r in self._section(title):
                if title == "switched shunt":
                    self._switched_shunt(r)
                elif title not in _BOOKKEEPING:
                    self._case.note(r, f"{title} data are left out, and so is their power")

    def _each(self, title: str, take: Callable[[Record], None]) -> None:
        for record in self._section(title):
            take(record)

    def _section(self, title: str) -> Iterator[Record]:
        """A record of 0 ends a section, and one of Q the file."""
        if self._has_quit:
            return
        may_be_absent = title in _OPTIONAL_SECTIONS
        for record in self._records:
            self._has_quit = record.text(0).upper() == "Q"
            if self._has_quit or record.cells == ["0"]:
                return
            may_be_absent = False
            yield record
        if not may_be_absent:
            raise InputError(f"the {title} data never end; is the file cut off?")

    def _bus(self, r: Record) -> None:
        at, (low, high) = self._fields.bus, USUAL_BAND_PU
        if self._version >= 33:
            high, low = r.number(at.NVHI, high), r.number(at.NVLO, low)
        shunt = r.pair(at.GL) if self._version == 30 else 0j
        self._case.add(
            "buses",
            r,
            number=r.number(at.I),
            name=r.text(at.NAME),
            base_kv=r.number(at.BASKV, 0),
            type=r.number(at.IDE, 1),
            area=r.number(at.AREA, 1),
            zone=r.number(at.ZONE, 1),
            vm_pu=r.number(at.VM, 1),
            va_deg=r.number(at.VA, 0),
            vm_max_pu=high,
            vm_min_pu=low,
            p_load_mw=0.0,
            q_load_mvar=0.0,
            g_shunt_mw=shunt.real,
            b_shunt_mvar=shunt.imag,
        )

    def _load(self, r: Record) -> None:
        bus = self._case.bus(r, r.number(LOAD.I))
        if not r.is_on(LOAD.STATUS):
            return
        power, current, admittance = r.pair(LOAD.PL), r.pair(LOAD.IP), r.pair(LOAD.YP)
        if current:
            self._case.note(r, "a load of constant current is taken as power at the stored voltage")
        power += current * bus["vm_pu"]
        if self._version >= 34 and (generated := r.pair(LOAD.DGENP)) and r.number(LOAD.DGENF, 0):
            power -= generated
        bus["p_load_mw"] += power.real
        bus["q_load_mvar"] += power.imag
        self._case.shunt(r, bus["number"], admittance)

    def _fixed_shunt(self, r: Record) -> None:
        bus, mva = r.number(FIXED_SHUNT.I), r.pair(FIXED_SHUNT.GL)
        self._case.shunt(r, bus, mva if r.is_on(FIXED_SHUNT.STATUS) else 0j)

    def _generator(self, r: Record) -> None:
        at = self._fields.generator
        bus = self._case.bus(r, r.number(at.I))
        is_remote, is_on = r.number(at.IREG, 0) not in (0, bus["number"]), r.is_on(at.STAT)
        if is_remote and is_on:
            self._case.note(
                r, "a unit that controls another bus holds its own stored voltage instead"
            )
        self._case.add(
            "generators",
            r,
            bus=bus["number"],
            name=r.text(at.ID, "1"),
            p_mw=r.number(at.PG, 0),
            q_mvar=r.number(at.QG, 0),
            q_max_mvar=r.number(at.QT, NO_LIMIT),
            q_min_mvar=r.number(at.QB, -NO_LIMIT),
            vm_pu=bus["vm_pu"] if is_remote else r.number(at.VS, 1),
            base_mva=r.number(at.MBASE, self._base_mva),
            source_x_pu=r.number(at.ZX, 1),
            in_service=is_on,
            p_max_mw=r.number(at.PT, NO_LIMIT),
            p_min_mw=r.number(at.PB, -NO_LIMIT),
        )

    def _branch(self, r: Record) -> None:
        at = self._fields.branch
        # A minus sign only marks the metered end.
        ends, is_on = (abs(r.number(at.I)), abs(r.number(at.J))), r.is_on(at.ST)
        z, charging = complex(r.number(at.R, 0), r.number(at.X)), r.number(at.B, 0)
        ratings = r.ratings(at.RATE1)
        add_branch(self._case, r, ends, z, in_service=is_on, b_pu=charging, **ratings)
        for bus, admittance in zip(ends, (r.pair(at.GI), r.pair(at.GJ)), strict=True):
            if is_on and admittance:
                self._case.shunt(r, bus, self._base_mva * admittance)
                self._case.note(r, "a line-end shunt is moved to its bus")

    def _switching_device(self, r: Record) -> None:
        at = SWITCHING_DEVICE
        ends, z = (abs(r.number(at.I)), abs(r.number(at.J))), 1j * r.number(at.X, SWITCH_X_PU)
        add_branch(self._case, r, ends, z, in_service=r.is_on(at.STAT), **r.ratings(at.RATE1))

    def _switched_shunt(self, r: Record) -> None:
        at = self._fields.switched_shunt
        if self._version < 32 or r.is_on(at.STAT):
            self._case.shunt(r, r.number(at.I), 1j * r.number(at.BINIT, 0))
            self._case.note(r, "a switched shunt is fixed at its stored setting")
