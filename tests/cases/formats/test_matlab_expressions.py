import pytest
from format_samples import COMPUTED, PLAIN, load

import gridbound as gb
from gridbound.cases.formats.matlab_expressions import Parser, Workspace


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^-1*3", [[1.5]]),
        ("2^3^2", [[64]]),
        ("8/4/2 - 1 - 1", [[-1]]),
        ("[1 -2, 3 - 4 5-6 (7)]", [[1, -2, -1, -1, 7]]),
        ("[1 2]'.*[3; 4]", [[3], [8]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("1:1+2", [[1, 2, 3]]),
        ("~0 == 1 | 0 & 0", [[1]]),
    ],
)
def test_expressions_follow_matlabs_rules(code, value):
    assert Parser(code, Workspace()).expression().tolist() == value


def test_statements_after_the_tables_are_carried_out(tmp_path):
    net = load(tmp_path, "a.m", COMPUTED)
    assert net.base_mva == 10 and net.buses.base_kv.tolist() == [12, 12]
    assert [net.branches.r_pu[0], net.branches.x_pu[0]] == pytest.approx([0.1, 0.2])
    assert [net.buses.p_load_mw[1], net.buses.q_load_mvar[1]] == pytest.approx([0.9, 0.54])


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("for k = 1:2", "'for' is not supported"),
        ("s.bus(3, 1) = 1;", "from 1 to 2"),
        ("s.bus(:, 3) = [1 2 3];", "do not fit"),
        ("x = s.bus * s.bus;", "between matrices"),
        ("x = 1:1e12;", "more than 20,000,000 values"),
        ("x = (1:1e5)' + (1:1e5);", "more than 20,000,000 values"),
        ("x = " + "(" * 5000, "nested more than 30"),
        ("s = scale_load(2, s);", "'scale_load' is no known"),
        ("if 1", "never closed"),
    ],
)
def test_other_statements_are_refused_with_their_line(tmp_path, code, cause):
    with pytest.raises(gb.InputError, match=f"a.m: line 13: .*{cause}"):
        load(tmp_path, "a.m", PLAIN + code)
