"""The fields of each record of a RAW file, by version, under PSS/E's names.

Each list ends with the last field that is read.
"""

from gridbound.cases.formats.records import positions

HEADER = positions("IC SBASE REV XFRRAT NXFRAT BASFRQ")
LOAD = positions("I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF")
FIXED_SHUNT = positions("I ID STATUS GL BL")
TRANSFORMER = positions("I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT")
IMPEDANCES = positions("R12 X12 SBASE12 R23 X23 SBASE23 R31 X31 SBASE31 VMSTAR ANSTAR")

_THREE_RATINGS = "RATE1 RATE2 RATE3"
_TWELVE_RATINGS = " ".join(f"RATE{count}" for count in range(1, 13))
SWITCHING_DEVICE = positions(f"I J CKT X {_TWELVE_RATINGS} STAT")


class RawFields:
    """The records whose fields differ between the versions 30 to 35."""

    def __init__(self, version: int) -> None:
        def since(first: int, names: str) -> str:
            return names if version >= first else ""

        ratings = _TWELVE_RATINGS if version >= 34 else _THREE_RATINGS
        if version == 30:
            self.bus = positions("I NAME BASKV IDE GL BL AREA ZONE VM VA")
        else:
            self.bus = positions("I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO")
        self.generator = positions(
            f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
        )
        self.branch = positions(f"I J CKT R X B {since(34, 'NAME')} {ratings} GI BI GJ BJ ST")
        self.winding = positions(
            f"WINDV NOMV ANG {ratings} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP TAB"
        )
        self.switched_shunt = positions(
            f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREM "
            f"{since(35, 'NREG')} RMPCT RMIDNT BINIT"
        )
