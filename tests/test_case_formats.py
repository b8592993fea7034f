import json
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from support import DATA, networks

import gridbound as gb
from gridbound.cases.dynamics.machines import read_machines
from gridbound.cases.formats import text as text_files
from gridbound.cases.formats.case_json import format_json
from gridbound.cases.formats.matlab_expressions import Parser, Workspace

BUS = [
    [1, 3, 0, 0, 0, 0, 1, 1, 0, 12, 1, 1.1, 0.9],
    [2, 1, 900, 400, 0, 0, 1, 1, 0, 12, 1, 1.1, 0.9],
]
GEN, BRANCH = [[1, 0, 0, 9, -9, 1, 10, 1, 9, 0]], [[1, 2, 1.44, 2.88, 0, 0, 0, 0, 0, 0, 1]]
PPC = {"version": "2", "baseMVA": 10, "bus": BUS, "gen": GEN, "branch": BRANCH}


def matrix(rows):
    return "[\n" + "\n".join(" ".join(map(str, row)) for row in rows) + "\n];\n"


PLAIN = (
    f"function s = feeder\ns.baseMVA = 10;\ns.bus = {matrix(BUS)}s.gen = {matrix(GEN)}s.branch = "
    f"{matrix(BRANCH)}"
)
COMPUTED = (
    PLAIN.replace("1 3 0 0 0 0 1 1 0 12", "1 3 0 0 0 0 1 1 0 36/sqrt(9)")
    + """
[~, ~, ~, ~, NUMBER, ~, P, Q] = idx_bus;
define_constants;
ohms = s.bus(1, BASE_KV)^2 / s.baseMVA;
s.branch(:, [BR_R BR_X]) = s.branch(:, [BR_R, BR_X]) / ohms;
s.bus(:, P:Q) = s.bus(:, P:Q) / 1e3;
k = find(s.bus(:, P) > 0 & ...
  ~isinf(s.bus(:, Q)));
if 0, s.bus(end, P) = 7; elseif ohms > 1
  if false
    s.baseMVA = unknown(1);
  end
  s.bus(k, Q) = s.bus(k, P) * sin(acos(0.8));
else
  s.baseMVA = 1;
end
"""
)
CDF = """ 01/01/01 GRIDBOUND            100.0 2001 W A test
BUS DATA FOLLOWS
   1 North         1  1  3 1.020    0.0      0.0      0.0      0.0     0.0\
   138.0  1.020     0.0     0.0   0.0    0.0        0
   2 South end     1  1  0 0.990  -2.00     40.0     10.0      0.0     0.0\
    69.0  0.0       0.0     0.0   0.0    0.19       0
-999
BRANCH DATA FOLLOWS
   1    2  1  1 1 1  0.01000   0.10000     0.0200    50     0     0    0 0  0.978     -3.0
-999
"""
DYR = """1 'GENROU' 'G1' 6 0.03 0.5 0.05
  4 2 1.8 1.7 0.3 0.55 0.25 0.06 0 0 /
1 'SEXS' G1 0.1 10 200 0.05 0 5 /
1 'TGOV1' G1 0.05 0.4 1 0 2 7 0 /
1 'IEEEST' G1 1 2 3 /
3 'GENCLS' 1 3.0 0 /
"""
TWO_WINDINGS = "1,2,0,'T',1,1,1,0.002,-0.015,2,'',1\n0.01,0.2,50\n1.05,0,-3,{rates}\n0.98,0"


def raw(version=33, transformer=TWO_WINDINGS):
    """One small case, laid out as each version has it."""
    is_new, shunt = version >= 34, "0,0," * (version == 30)
    rates, extra = "80,90,95" + ",0" * 9 * is_new, "0," * (version == 35)
    switched = {
        30: "2,0,1,1,0,100,'',4",
        31: "2,0,1,1,0,100,'',4",
        35: "2,'1',0,0,1,1,1,0,0,100,'',4",
    }
    later = [""] * 10
    later.insert(3 if version == 30 else 10, switched.get(version, "2,0,0,1,1,1,0,100,'',4"))
    place = "1,1," if version == 30 else "1,1,1,"
    sections = [
        f"1,'A, /B',100,3,{shunt}{place}1.02,0\n2,'C',20,1,{'0,6,' if shunt else ''}{place}1,0\n3 "
        "'D' 100 2",
        "2,'1',1,1,1,30,10,,,2,-1\n2,'2',0,1,1,99,99",
        *["2,'1',1,0,6"] * (version > 30),
        f"1,'G1',0,0,99,-99,1.02,0,{extra}200,0,0.25,0,0,1,1,100,150,0\n3,'1',5,0,,,1.01,,{extra},,0.4",
        "1,-3,'1',0.01,0.1,0.02," + "'a line'," * is_new + rates + ",0,0.01,0,0,1",
        *[""] * is_new,
        transformer.format(rates=rates),
        *later,
    ]
    head = (
        f"0,100,{version} / a test\ntitle\n\n"
        + "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n@!I\n" * is_new
    )
    return head + "".join(f"{text}\n0 / next\n" for text in sections) + "Q\n"


def load(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return gb.load(folder / name)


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


def test_version_1_mat_files_and_dictionaries_are_the_same_case(tmp_path):
    net = load(tmp_path, "a.m", PLAIN)
    old = PLAIN.replace("function s", "function [baseMVA, bus, gen, branch]").replace("\ns.", "\n")
    savemat(tmp_path / "a.mat", {"mpc": PPC})
    assert net == gb.load(PPC) == gb.load(tmp_path / "a.mat")
    assert net == load(tmp_path, "b.m", old.replace("0 0 0 1\n", "0 0 0 1 5 4 -5 -4\n"))
    with pytest.raises(gb.InputError, match="the dictionary: branches row 1: unknown bus 7"):
        gb.load(PPC | {"branch": [[1, 7, *BRANCH[0][2:]]]})


@pytest.mark.parametrize("version", range(30, 36))
def test_every_version_of_raw(tmp_path, version):
    net = load(tmp_path, "a.RAW", raw(version).replace("\n", "\r\n"), "utf-16")
    buses, units, lines = net.buses, net.generators, net.branches
    assert buses.name.tolist() == ["A, /B", "C", "D"] and buses.p_load_mw.tolist() == [0, 30, 0]
    assert buses.g_shunt_mw == pytest.approx([0.2, 2, 0])
    assert buses.b_shunt_mvar == pytest.approx([1 - 1.5, 6 + 4 - 1, 0])
    assert units.p_max_mw.tolist() == [150, 9999] and units.base_mva.tolist() == [200, 100]
    assert lines.rate_emergency_mva.tolist() == [95, 95] and lines.shift_deg.tolist() == [0, -3]
    assert [lines.tap[1], lines.x_pu[1]] == pytest.approx([1.05 / 0.98, 0.2 * 0.98**2])
    assert any("switched shunt is fixed" in warning for warning in net.warnings)


@pytest.mark.parametrize("cw", [1, 2, 3])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cm", [1, 2])
def test_every_coding_of_one_transformer(tmp_path, cw, cz, cm):
    first, second = {1: (1.05, 0.98), 2: (105, 19.6), 3: (105 / 110, 0.98)}[cw]
    r, x = {1: (0.01, 0.2), 2: (0.005, 0.1), 3: (250e3, np.hypot(0.005, 0.1))}[cz]
    g, b = {1: (0.002, -0.015), 2: (200e3 * 1.21, np.hypot(0.002, 0.015) * 2 * 1.21)}[cm]
    record = f"1,2,0,'T',{cw},{cz},{cm},{g},{b}\n{r},{x},50\n{first},110,-3,80\n{second},0"
    found, plain = (
        gb.power_flow(load(tmp_path, "a.raw", text)) for text in (raw(33, record), raw())
    )
    assert found.buses.vm_pu.tolist() == pytest.approx(plain.buses.vm_pu.tolist(), abs=1e-10)
    assert found.generators.q_mvar.tolist() == pytest.approx(plain.generators.q_mvar.tolist())


@pytest.mark.parametrize(
    ("status", "on"), [(1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_three_windings_make_a_star(tmp_path, status, on):
    record = f"1,2,3,'S',1,2,1,0,0,2,'',{status}\n0,0.15,50,0,0.5,100,0,0.4,100\n1.1\n1\n1\n"
    lines = load(tmp_path, "a.raw", raw(33, record + TWO_WINDINGS)).branches
    assert (
        lines.x_pu[1:4] == pytest.approx([0.1, 0.2, 0.3]) and lines.to_bus[1:4].tolist() == [4] * 3
    )
    assert lines.in_service[1:4].tolist() == on and lines.tap[1] == 1.1


def test_dyr_gives_machines_and_says_what_it_drops(tmp_path):
    net, path = load(tmp_path, "a.raw", raw()), tmp_path / "a.dyr"
    path.write_text(DYR)
    table = {
        **{"bus": [1, 3], "base_mva": [200, 100], "h_s": [4, 3], "xd_prime_pu": [0.3, 0.4]},
        **{
            name: [value, None]
            for name, value in {
                **{"damping_pu": 2, "xd_pu": 1.8, "xq_pu": 1.7, "xq_prime_pu": 0.55},
                **{"td0_prime_s": 6, "tq0_prime_s": 0.5, "exciter_gain": 20, "exciter_s": 0.05},
                **{"field_min_pu": 0, "field_max_pu": 5, "droop_pu": 0.05, "governor_s": 5.4},
            }.items()
        },
    }
    assert (
        read_machines(net, path, None, 60).data == read_machines(net, table, None, 60).data
    ).all()
    assert "IEEEST is left out" in " ".join(gb.simulate(net, machines=path).warnings)


def test_cdf(tmp_path):
    net = load(tmp_path, "a.txt", CDF)
    assert net.buses.name.tolist() == ["North", "South end"] and net.buses.b_shunt_mvar[1] == 19
    assert (net.branches.tap[0], net.branches.shift_deg[0], net.branches.rate_mva[0]) == (
        0.978,
        -3,
        50,
    )
    with pytest.raises(gb.InputError, match="cut off"):
        load(tmp_path, "a.txt", CDF[:-6])


@pytest.mark.parametrize("ending", [".m", ".json"])
@given(net=networks, name=st.text(st.characters(min_codepoint=32, max_codepoint=126)))
def test_write_then_read(tmp_path, ending, net, name):
    net = net.edit(buses={"name": name}, generators={"name": "]'; system('x')", "source_x_pu": 0.2})
    gb.save(net, tmp_path / f"1 b{ending}")
    assert gb.load(tmp_path / f"1 b{ending}") == net


def test_json_of_version_1_opens_and_a_later_one_is_refused(tmp_path, every_convention):
    assert gb.load(DATA / "case_version_1.json") == every_convention
    later = json.loads(format_json(every_convention)) | {"version": 2}
    with pytest.raises(gb.InputError, match="needs a newer gridbound"):
        load(tmp_path, "a.json", json.dumps(later))


def test_convert_writes_the_solution_and_spares_the_input(cli, tmp_path):
    assert cli("convert", "ieee14", "a.m", "--solve", "opf").code == 0
    assert gb.power_flow(gb.load(tmp_path / "a.m")).generators.p_mw[1] == pytest.approx(
        194.33, abs=0.01
    )
    refused = cli("convert", "a.m", "./a.m")
    assert refused.code == 2 and "is not written over" in refused.err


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


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    with (tmp_path / "a.m").open("wb") as file:
        file.truncate(text_files.MOST_BYTES + 1)
    with pytest.raises(gb.InputError, match="larger than the limit of 300 MB"):
        gb.load(tmp_path / "a.m")


@pytest.mark.parametrize("ending", ["m", "raw", "txt", "json", "dyr", "mat"])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_a_damaged_file_gives_a_result_or_our_error(tmp_path, ending, seed):
    net = load(tmp_path, "whole.raw", raw(35))
    path = tmp_path / f"a.{ending}"
    rng = np.random.default_rng(seed)
    savemat(tmp_path / "whole.mat", {"mpc": PPC})
    texts = {"m": COMPUTED, "raw": raw(35), "txt": CDF, "json": format_json(net), "dyr": DYR}
    whole = texts[ending].encode() if ending in texts else (tmp_path / "whole.mat").read_bytes()
    pieces = [
        *(bytes([c]) for c in b"0123456789-.,;:'\"/()[]{}=\n \xff"),
        b"",
        b"1e999",
        b"NaN",
        b"end",
    ]
    for _ in range(2 if ending == "mat" else 60):
        data = whole[: rng.integers(len(whole))] if rng.random() < 0.2 else whole
        for at in rng.integers(len(whole), size=rng.integers(3)):
            data = data[:at] + pieces[rng.integers(len(pieces))] + data[at + rng.integers(3) :]
        path.write_bytes(data)
        with suppress(gb.InputError):
            found = (
                read_machines(net, path, None, 60).data if ending == "dyr" else gb.load(path).buses
            )
            assert len(found)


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
