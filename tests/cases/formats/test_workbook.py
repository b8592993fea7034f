from contextlib import suppress

import numpy as np
import openpyxl
import pytest

import gridbound as gb
from gridbound.cases.dynamics.machines import read_machines


def test_a_workbook_is_read_as_its_csv(tmp_path, ieee14):
    book = openpyxl.Workbook()
    for row in (
        ["My machines"],
        [],
        ["Bus", " H s", "XD prime PU"],
        *([b, 4.125, 0.6] for b in (1, 2, 3, 6, 8)),
    ):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert (
        read_machines(ieee14, tmp_path / "a.xlsx", None, 60).data["inertia"].tolist() == [8.25] * 5
    )
    (tmp_path / "b.xlsx").write_bytes((tmp_path / "a.xlsx").read_bytes()[:900])
    with pytest.raises(gb.InputError, match="no readable workbook"):
        read_machines(ieee14, tmp_path / "b.xlsx", None, 60)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_damaged_table_gives_a_result_or_our_error(tmp_path, ieee14, ending):
    rows = [["bus", "h_s", "xd_prime_pu"], *([bus, 4.5, 0.6] for bus in (1, 2, 3, 6, 8))]
    path, book, rng = tmp_path / f"a.{ending}", openpyxl.Workbook(), np.random.default_rng(0)
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "whole.xlsx")
    text = "\n".join(",".join(map(str, row)) for row in rows)
    whole = text.encode() if ending == "csv" else (tmp_path / "whole.xlsx").read_bytes()
    for _ in range(200):
        data = bytearray(whole[: rng.integers(1, len(whole))] if rng.random() < 0.2 else whole)
        for at in rng.integers(len(data), size=rng.integers(3)):
            data[at] = rng.choice(list(b'0123456789-.,;e%"#\t\n \x00\xff'))
        path.write_bytes(data)
        with suppress(gb.InputError):
            assert (read_machines(ieee14, path, None, 60).data["inertia"] > 0).sum() == 5
