"""Numbers as people write them: 1200.5, 1,200.5, 1.200,5 or 1'200.5."""

import math
import re
from collections.abc import Callable, Iterable

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,200 is 1.2 or 1200
_WHOLE_PART = re.compile(r"\d*|\d{1,3}([.,' ]\d{3})+")


def parse_number(cell: str, is_decimal_mark: Callable[[str], bool]) -> float:
    """`is_decimal_mark` is asked about an ambiguous number. A ValueError ends "which ..."."""
    if not (match := _NUMBER.fullmatch(cell)):
        raise ValueError("is not a number")
    digits, exponent = match[1], match[2] or ""
    mark = _decimal_mark(digits)
    if _AMBIGUOUS.fullmatch(digits) and not is_decimal_mark(mark):
        raise ValueError(
            "may have a decimal mark or a thousands separator; write "
            f"{digits.replace(mark, '')} or add a 0"
        )
    whole, _, fraction = digits.rpartition(mark) if mark else (digits, "", "")
    if not (_WHOLE_PART.fullmatch(whole) and re.fullmatch(r"\d*", fraction)):
        raise ValueError("is not a number")
    value = float(re.sub(r"\D", "", whole) + "." + fraction + exponent)
    if not math.isfinite(value):
        raise ValueError("is too large")
    return -value if cell.startswith("-") else value


def sure_decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell uses beyond doubt."""
    numbers = [match[1] for cell in cells if (match := _NUMBER.fullmatch(cell.rstrip("% ")))]
    return {_decimal_mark(digits) for digits in numbers if not _AMBIGUOUS.fullmatch(digits)} - {""}


def _decimal_mark(digits: str) -> str:
    """The last point or comma, unless it repeats and so groups thousands."""
    marks = re.findall(r"[.,]", digits)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else ""
