import numpy as np
import pytest

import gridbound as gb


@pytest.mark.parametrize(
    ("table", "column", "row", "value", "limit", "element"),
    [
        ("branches", "rate_mva", 0, 5, "rating", "branch 1 (1-4)"),
        ("buses", "vm_min_pu", 4, 1.099, "vm_min", "bus 5"),
    ],
)
def test_the_diagnosis_puts_the_tightened_limit_first(
    wscc9, table, column, row, value, limit, element
):
    values = np.array(getattr(getattr(wscc9, table), column))
    values[row] = value
    result = gb.optimal_power_flow(wscc9.edit(**{table: {column: values}}))
    first = result.diagnosis.iloc[0]
    assert not result.solved and (first.limit, first.element) == (limit, element)
    assert element in result.message
    values[row] = first.needed + (1e-3 if limit == "rating" else -1e-4)
    assert gb.optimal_power_flow(wscc9.edit(**{table: {column: values}})).solved


def test_infeasible_needs_a_proof_and_other_methods_ask_ipopt_only_if_told(wscc9):
    net = wscc9.edit(branches={"rate_mva": 50})
    assert "SOC relaxation" in gb.optimal_power_flow(net).message
    alone, helped = (
        gb.optimal_power_flow(net, method="kronecker", diagnose=d) for d in (None, True)
    )
    assert (alone.status, helped.status) == (
        "not_converged",
        "infeasible",
    ) and alone.diagnosis.empty
    stopped = gb.optimal_power_flow(wscc9, options={"max_iter": 1}, diagnose=True)
    assert (
        stopped.status == "not_converged"
        and "a point within all limits exists" in stopped.warnings[0]
    )
