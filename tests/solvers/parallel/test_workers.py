import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import partial

import loky
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from local_optima import pjm
from support import DATA, saved

import gridbound as gb
from gridbound.solvers.parallel import batches, parcels
from gridbound.solvers.parallel.batches import Batches

WIND = {"quantity": ["p_load:14", "q_load:14"], "mean": [14.9, 5], "sigma": [3, 1]}


def ranges(**running):
    net = gb.load("ieee300")
    return gb.bounds(net, gb.Box.percent(net, 99.9, 100.1), **running)


def samples(**running):
    net = gb.load("ieee14")
    box = gb.Box.percent(net, 80, 120)
    return gb.bounds(net, box, "vm", method="monte-carlo", samples=5000, **running)


def by_ipopt(**running):
    net = gb.load("ieee14")
    return gb.bounds(net, gb.Box.percent(net, 80, 120), "vm", method="ipopt", **running)


def ellipsoids(**running):
    net = gb.load("ieee14")
    box = gb.Box.percent(net, 95, 105)
    return gb.ellipsoid_bounds(net, box, "vm", tight=False, samples=3000, **running)


def scenarios(count=5000, **running):
    net = gb.load("ieee14")
    wind = gb.Distribution.from_table(net, WIND)
    return gb.probabilistic_power_flow(net, wind, method="monte-carlo", samples=count, **running)


def steps(**running):
    return gb.power_flow_series(gb.load("ieee14"), {"loads": [0.8, 1, 1.2] * 700}, **running)


def outages(**running):
    """More need a correction than fit in one batch."""
    chosen = {"branches": range(1, 36), "redispatch_mw": 300}
    return gb.n_minus_1_dispatch(gb.load("ieee30"), **chosen, **running)


def population(**running):
    options = {"iterations": 6, "population": 120, "refine": False}
    return gb.secure_dispatch(gb.load("ieee14"), options=options, **running)


def starts(**running):
    return gb.optimality_gap(gb.load("wscc9"), starts=3, **running)


def ranges_of_a_gap(**running):
    return gb.optimality_gap(pjm(), target_percent=1, **running)


def cases(**running):
    return gb.crosscheck([gb.load(name) for name in ("wscc9", "ieee14", "ieee30")], **running)


def untimed(result):
    data = result.to_dict()
    del data["seconds"]
    for run in (*data.get("runs", ()), *data.get("bound_history", ())):
        del run["seconds"]
    return data


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local:
        yield local


@pytest.fixture(scope="module")
def client(cluster):
    with Client(cluster, set_as_default=False) as connected:
        yield connected


def opened_parcels():
    return list(parcels._opened)


@pytest.mark.parametrize(
    "job",
    [
        ranges,
        samples,
        by_ipopt,
        ellipsoids,
        scenarios,
        steps,
        outages,
        population,
        starts,
        ranges_of_a_gap,
        cases,
    ],
)
def test_a_dask_cluster_gives_the_serial_result(client, job):
    serial, before = untimed(job(workers=1)), client.run(opened_parcels)
    assert serial["status"] == "solved"
    assert untimed(job(workers=client)) == serial
    assert client.run(opened_parcels) != before


def test_a_worker_that_is_killed_changes_nothing(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(stage, done, _total):
        if stage == "Solving scenarios" and done and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    survived = scenarios(100_000, workers=client, progress=kill_one)
    assert not victims and untimed(survived) == untimed(scenarios(100_000, workers=1))
    client.wait_for_workers(2)


def test_the_command_line_reaches_a_scheduler(cli, cluster, client):
    command = ("bounds", "ieee14", "--method", "monte-carlo", "--seed", 7, "--json")
    before = client.run(opened_parcels)
    shared = cli(*command, "--scheduler", cluster.scheduler_address)
    assert shared.json["bounds"] == cli(*command, "--workers", 1).json["bounds"]
    assert client.run(opened_parcels) != before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("bounds", "--scheduler", "nonsense://here"), "no Dask scheduler answers"),
        (("bounds", "--scheduler", " "), "needs an address"),
        (("bounds", "--scheduler", "tcp://127.0.0.1:1", "--workers", 2), "not both"),
        (("opf", "--workers", 2), "does not split"),
    ],
)
def test_workers_that_cannot_serve_are_refused(cli, arguments, cause):
    outcome = cli(*arguments, "ieee14")
    assert outcome.code == 2 and cause in outcome.err


def test_local_processes_give_the_serial_result():
    assert untimed(outages(workers=2)) == untimed(outages())


def test_threads_of_the_users_own_are_left_running():
    with ThreadPoolExecutor(2) as threads:
        assert untimed(samples(workers=threads)) == untimed(samples(workers=1))
        assert threads.submit(int).result() == 0


class OneWorker(Executor):
    """Runs each job at once, and notes which parcels came with it."""

    _max_workers = 1

    def __init__(self):
        self.received = []

    def submit(self, function, work, given, job):
        self.received += [data for data in given.values() if data]
        future = Future()
        future.set_result(function(work, given, job))
        return future


def test_the_network_travels_to_a_worker_once():
    parcels._opened.clear()
    worker = OneWorker()
    assert untimed(ranges(workers=worker)) == untimed(ranges(workers=1))
    assert sum(b"p_load_mw" in data for data in worker.received) == 1


def test_a_process_that_dies_is_named():
    with loky.ProcessPoolExecutor(1) as pool, pytest.raises(BrokenExecutor, match="a worker died"):
        list(Batches.of(1, pool, None).map("", lambda _: os._exit(1), [1, 2]))


@given(st.integers(0, 40), st.integers(1, 9), st.integers(1, 4))
def test_batches_come_back_whole_and_in_order(count, rows, workers):
    def work(batch, words):
        time.sleep(0.001 * (batch[0] % 3))
        return words

    def counts_only_what_arrived(_stage, done, _total):
        assert done == sum(len(batch) for batch, _ in found)

    words, found = [str(k) for k in range(count)], []
    batches = Batches.of(rows, workers, counts_only_what_arrived)
    for arrival in batches.map("", work, range(count), words):
        found.append(arrival)
    assert [word for _, own in found for word in own] == words
    assert all(list(map(str, batch)) == own for batch, own in found)


def interrupted(job, stage, after=1, **arguments):
    def press_control_c(now, done, _total):
        if now == stage and done >= after:
            raise KeyboardInterrupt

    with pytest.raises(gb.Interrupted) as stop:
        job(progress=press_control_c, **arguments)
    result = stop.value.result
    assert result.partial and not result.solved and not result.passed
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["partial"]
    return result


def test_an_interrupted_search_keeps_the_finished_bounds(tmp_path):
    part, whole = interrupted(ranges, "Searching for extremes"), ranges()
    assert 0 < len(part.bounds) < len(whole.bounds) and part.max_mismatch_pu is None
    last = part.bounds.index[-1]
    assert part.bounds["max"][last] == pytest.approx(whole.bounds["max"][last], abs=1e-2)
    assert np.allclose(part.witness(last, "max"), whole.witness(last, "max"), atol=1)
    assert "Partial" in gb.write_report(part, tmp_path).read_text()


def test_an_interrupted_sample_is_a_smaller_sample():
    part = interrupted(scenarios, "Solving scenarios", 2048)
    pd.testing.assert_frame_equal(part.statistics, scenarios(2048).statistics, atol=1e-9)


def test_interrupted_searches_for_a_dispatch_keep_their_last_point(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "MOST_FLOWS", 8)
    judged = interrupted(partial(gb.n_minus_1_dispatch, gb.load("ieee14")), "Checking the outages")
    assert len(judged.outages) == 8 + 1  # one batch, and the branch that splits the network
    best = interrupted(population, "LUDE iterations", 2)
    assert best.iterations == 2 and best.stable is None
    for result in (judged, best, interrupted(starts, "Random starts")):
        assert result.last_point["generators"].p_mw.sum() > 0
        gb.write_report(result, tmp_path)
        with pytest.raises(gb.NoSolutionError):
            result.to_network()


@pytest.mark.parametrize(
    ("stage", "has_bounds"),
    [
        ("Searching for extremes", False),
        ("Checking the witnesses", True),
        ("Certifying bounds", True),
    ],
)
def test_an_interrupted_study_keeps_its_optimum(ieee14, stage, has_bounds, tmp_path):
    part = interrupted(gb.study, stage, 0, net=ieee14)
    assert part.opf.solved and bool(len(part.bounds)) == has_bounds
    gb.write_report(part, tmp_path)


def test_interrupted_fuzzy_bounds_keep_the_inner_cuts(ieee14):
    seen = []

    def after_two_cuts(stage, done, _total):
        seen.extend([stage] * (stage == "Searching for extremes" and not done))
        if len(seen) == 3:
            raise KeyboardInterrupt

    with pytest.raises(gb.Interrupted, match=r"alpha = 0\.8") as stop:
        gb.fuzzy_bounds(ieee14, gb.FuzzyBox.percent(ieee14, 80, 100, 120), progress=after_two_cuts)
    assert stop.value.result.cuts.loc["vm:14"].index.tolist() == [0.8, 1]


def test_a_run_over_many_cases_resumes(tmp_path):
    path = tmp_path / "run.json"
    part = interrupted(cases, "Cross-checking", 2, checkpoint=path)
    assert part.runs.case.unique().tolist() == ["wscc9", "ieee14"] and not part.agree
    whole = cases(checkpoint=path)
    assert "2 of 3 cases were read" in whole.warnings[0]
    assert whole.runs.seconds[0] == part.runs.seconds[0]
    assert untimed(whole)["runs"] == untimed(cases())["runs"]


def test_a_checkpoint_does_not_answer_another_question(ieee14, tmp_path):
    path = tmp_path / "run.json"
    gb.crosscheck(ieee14, problem="pf", checkpoint=path)
    changed = ieee14.edit(buses={"p_load_mw": ieee14.buses.p_load_mw * 1.01})
    assert not gb.crosscheck(changed, problem="pf", checkpoint=path).warnings
    assert gb.crosscheck(ieee14, checkpoint=path).runs.method[0] == "ipopt"
    assert len(json.loads(path.read_text())["finished"]) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("my notes", "no checkpoint"),
        ('{"format": "gridbound checkpoint", "version": 2}', "newer gridbound"),
        ('{"format": "gridbound checkpoint", "version": 1, "finished": {"a": [{}]}}', "entry 1"),
    ],
)
def test_another_file_is_not_taken_for_a_checkpoint(cli, tmp_path, text, cause):
    (tmp_path / "mine.json").write_text(text)
    outcome = cli("crosscheck", "ieee14", "--checkpoint", "mine.json")
    assert outcome.code == 2 and cause in outcome.err
    assert (tmp_path / "mine.json").read_text() == text


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal to a process group")
def test_control_c_in_a_terminal_stops_the_processes_and_keeps_the_cases(tmp_path):
    net = gb.load("ieee57")
    files = [saved(net, tmp_path / f"{number}.m") for number in range(200)]
    options = ["--workers", "2", "--checkpoint", (path := tmp_path / "run.json"), "--json"]
    run = subprocess.Popen(
        [sys.executable, "-m", "gridbound", "crosscheck", *files, *options],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        text=True,
    )
    while run.poll() is None and not (path.exists() and "ipopt" in path.read_text()):
        time.sleep(0.05)
    os.killpg(run.pid, signal.SIGINT)
    out, err = run.communicate(timeout=120)
    data = json.loads(out)
    assert run.returncode == 130 and "Traceback" not in err and "resumes from" in err
    assert data["partial"] and 0 < len({row["case"] for row in data["runs"]}) < 200


def test_a_checkpoint_of_version_1_opens_whole(ieee14, tmp_path):
    stored = (DATA / "checkpoint_version_1.json").read_text()
    (path := tmp_path / "run.json").write_text(stored)
    assert gb.crosscheck(ieee14, problem="pf", checkpoint=path).agree
    assert json.loads(path.read_text())["finished"].items() > json.loads(stored)["finished"].items()


def test_a_checkpoint_may_be_reformatted_but_not_damaged(ieee14, tmp_path):
    path = tmp_path / "run.json"
    first = gb.crosscheck(ieee14, problem="pf", checkpoint=path)
    data = json.loads(path.read_text())
    path.write_text(json.dumps(data, indent=2, sort_keys=True))
    again = gb.crosscheck(ieee14, problem="pf", checkpoint=path)
    pd.testing.assert_frame_equal(again.runs, first.runs)
    next(iter(data["finished"].values()))[0]["seconds"] = "n/a"
    path.write_text(json.dumps(data))
    with pytest.raises(gb.InputError, match="entry 1 is damaged"):
        gb.crosscheck(ieee14, problem="pf", checkpoint=path)
