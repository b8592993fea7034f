import pandas as pd
import pytest
from format_samples import BRANCH, GEN, PLAIN, PPC, load
from scipy.io import savemat

import gridbound as gb


def test_version_1_mat_files_and_dictionaries_are_the_same_case(tmp_path):
    net = load(tmp_path, "a.m", PLAIN)
    old = PLAIN.replace("function s", "function [baseMVA, bus, gen, branch]").replace("\ns.", "\n")
    savemat(tmp_path / "a.mat", {"mpc": PPC})
    assert net == gb.load(PPC) == gb.load(tmp_path / "a.mat")
    assert net == load(tmp_path, "b.m", old.replace("0 0 0 1\n", "0 0 0 1 5 4 -5 -4\n"))
    with pytest.raises(gb.InputError, match="the dictionary: branches row 1: unknown bus 7"):
        gb.load(PPC | {"branch": [[1, 7, *BRANCH[0][2:]]]})


def test_data_frames_go_by_matpowers_names_and_costs_by_their_units():
    names = ["GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"]
    units, costs = [GEN[0], [2, 5, *GEN[0][2:]]], [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]]
    frames = {"gen": pd.DataFrame(units, columns=names), "gencost": pd.DataFrame(costs)[::-1]}
    plain = gb.load(PPC | {"gen": units, "gencost": costs})
    assert gb.load(PPC | frames | {"gen": frames["gen"][sorted(names)]}) == plain
    with pytest.raises(gb.InputError, match="gen repeats one of MATPOWER's columns, or lacks one"):
        gb.load(PPC | {"gen": frames["gen"].drop(columns="QG")})
