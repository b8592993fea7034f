from dataclasses import replace

import pytest
from support import with_loads_times

import gridbound as gb
from gridbound.api.optimum import advice

STOPPED = {"options": {"max_iter": 1}}


def stages(net, **arguments):
    seen = []
    result = gb.optimal_power_flow(net, progress=lambda stage, *_: seen.append(stage), **arguments)
    assert result.solved and not result.warnings and not result.message
    return seen


def test_the_progress_line_names_the_faster_method_only_before_a_long_wait(ieee14, monkeypatch):
    assert "kronecker" not in stages(ieee14)[0]
    monkeypatch.setattr(advice, "LONG_WAIT", 14)
    assert "faster by method kronecker" in stages(ieee14)[0]
    assert "faster" not in stages(ieee14, method="kronecker")[0]
    assert "faster" not in stages(ieee14, formulation="polar")[0]


def test_a_failure_of_another_method_names_it(ieee14):
    assert "'kronecker' may succeed" in gb.optimal_power_flow(ieee14, **STOPPED).message
    for method, is_named in ("reduced-gradient", True), ("kronecker", False):
        failed = gb.optimal_power_flow(ieee14, method=method, options={"max_iterations": 1})
        assert not failed.solved and ("may succeed" in failed.message) == is_named


@pytest.mark.parametrize(
    "change",
    [lambda net: with_loads_times(net, 10), lambda net: net.edit(branches={"rate_mva": 10})],
)
def test_it_is_not_named_where_the_limits_are_at_fault(ieee14, change):
    for taps in False, True:  # with free taps there is a diagnosis, but no proof
        failed = gb.optimal_power_flow(change(ieee14), taps=taps)
        assert not failed.solved and "kronecker" not in failed.message


def test_it_is_not_named_if_it_lacks_a_limit_of_the_case(ieee14, monkeypatch):
    monkeypatch.setattr(advice, "ADVISED", replace(advice.ADVISED, limits=lambda: ("p", "q")))
    assert "kronecker" not in gb.optimal_power_flow(ieee14, **STOPPED).message
