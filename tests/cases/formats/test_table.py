import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridbound as gb

CLEAN = """quantity,min,max,group
p_load:14,10.5,20,
q_load:4,80%,120%,
p_gen:2,0,1200.25,wind
p:9,-40,-20,wind
"""


def box_from(tmp_path, net, text, encoding="utf-8"):
    (tmp_path / "u.csv").write_bytes(text.encode(encoding))
    return gb.Box.from_table(net, tmp_path / "u.csv")


def ends(box):
    return box.varied.labels, box.first.tolist(), box.last.tolist(), box.coordinate.tolist()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace("1200.25", '"1,200.25"').replace("-40", "−40"),
        lambda text: (
            "# gridbound table 1\nForecast errors,,\n\n"
            + text.replace("quantity,min", " Quantity , MIN")
            + ",,,\n"
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_how_a_table_was_saved_does_not_matter(tmp_path, ieee14, rewrite, encoding):
    expected = (
        ("p_load:14", "q_load:4", "p_gen:2", "p:9"),
        [10.5, -3.12, 0, -40],
        [20, -4.68, 1200.25, -20],
        [0, 1, 2, 2],
    )
    labels, *numbers = ends(box_from(tmp_path, ieee14, rewrite(CLEAN), encoding))
    assert labels == expected[0] and np.array(numbers) == pytest.approx(np.array(expected[1:]))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("p_load:14", "p_load:15", "line 2: ieee14 has no bus 15"),
        ("p_load:14", "load14", "line 2: unknown input"),
        ("p_load:14", "p_load:9", "line 5: p:9 overlaps p_load:9"),
        ("p_load:14", "s_load:4", "line 3: .*either as P and Q, or as S"),
        ("p_gen:2", "p_gen:4", "line 4: bus 4 has no generator"),
        ("p_gen:2", "q_gen:2", "line 4: q_gen:2 is not an input"),
        ("p_load:14", "pf_load:14", "line 2: the power factor 10.5"),
        ("10.5", "30", "line 2: min, max must not fall"),
        ("10.5", "", "line 2: min is empty"),
        ("10.5", "nan", "line 2: min is 'nan', which is not a number"),
        ("1200.25", '"1,200"', "line 4: .*decimal mark or a thousands separator"),
        ("1200.25", "1200,25", "line 4: 5 cells under 4 columns"),
        ("group", "grup", "unknown column 'grup'"),
        ("max", "most", "no header with the columns quantity, min, max"),
        ("quantity", "# gridbound table 2\nquantity", "format 2 needs a newer"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, ieee14, old, new, cause):
    with pytest.raises(gb.InputError, match=f"u.csv: .*{cause}"):
        box_from(tmp_path, ieee14, CLEAN.replace(old, new))


@given(st.floats(-1e6, 1e6))
def test_any_number_reads_back(tmp_path, ieee14, value):
    assert (
        box_from(tmp_path, ieee14, f"quantity,min,max\np:9,{value!r},{value!r}").first[0] == value
    )
