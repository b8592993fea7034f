"""The table in an xlsx workbook, as tab-separated text."""

import csv
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from gridbound.cases.errors import InputError
from gridbound.cases.formats.text import MOST_BYTES, read_bytes

MOST_CELLS = 20_000_000


def sheet_text(path: Path) -> str:
    """A formula counts as the value that was saved with it."""
    raw = io.BytesIO(read_bytes(path))
    try:
        sheets = _sheets(raw)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # a damaged workbook fails in the library in many ways
        raise InputError(f"{path}: this is no readable workbook: {error}") from None
    if len(sheets) > 1:
        raise InputError(f"{path}: the sheets {', '.join(sheets)} all hold tables; keep one")
    return "".join(sheets.values())


def _sheets(raw: io.BytesIO) -> dict[str, str]:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(raw).infolist()) > MOST_BYTES:
        raise InputError(f"unpacked, it is larger than the limit of {MOST_BYTES // 10**6} MB")
    sheets, cells = {}, 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles
        for sheet in openpyxl.load_workbook(raw, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()
            rows = []
            for row in sheet.iter_rows():
                if (cells := cells + len(row) + 1) > MOST_CELLS:
                    raise InputError(f"it has more than {MOST_CELLS:,} cells")
                rows.append([_cell_text(cell) for cell in row])
            if sum(sum(map(bool, row)) > 1 for row in rows) > 1:
                csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(
                    rows
                )
                sheets[sheet.title] = text.getvalue()
    return sheets


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, int | float) and not isinstance(cell.value, bool):
        # A fourth decimal keeps the point from looking like a thousands separator.
        is_percent = "%" in cell.number_format
        digits = f"{cell.value * (100 if is_percent else 1):.15g}"
        return digits + "0" * (digits[-4:-3] == "." and "e" not in digits) + "%" * is_percent
    return "" if cell.value is None else " ".join(str(cell.value).split())
