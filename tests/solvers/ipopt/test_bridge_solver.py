import math
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from hock_schittkowski import PROBLEMS, hock_schittkowski
from pyomo.environ import exp

import gridbound as gb
from gridbound.solvers.algebraic.compiled import compile_model


@pytest.fixture
def solver():
    return pyo.SolverFactory("gridbound.ipopt")


@pytest.fixture
def bowl():
    """min (x − 3)² + (y − 3)² with x + y ≤ cap: at cap = 2, x = y = 1."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.cap = pyo.Param(initialize=2, mutable=True)
    model.distance = pyo.Expression(expr=(model.x - 3) ** 2 + (model.y - 3) ** 2)
    model.objective = pyo.Objective(expr=model.distance)
    model.part = pyo.Block()
    model.part.budget = pyo.Constraint(expr=model.x + model.y <= model.cap)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def solved(solver, model):
    pyo.assert_optimal_termination(solver.solve(model))
    return pytest.approx((model.x.value, model.y.value), abs=1e-6)


@pytest.mark.parametrize("number", PROBLEMS)
def test_hock_schittkowski(solver, number):
    model = hock_schittkowski(number)
    pyo.assert_optimal_termination(solver.solve(model))
    assert pyo.value(model.objective) == pytest.approx(PROBLEMS[number][-1], rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("load_later", [False, True])
def test_multipliers_are_the_slopes_of_the_objective(solver, bowl, sign, load_later):
    bowl.objective.set_value(sign * bowl.distance)
    bowl.objective.sense = pyo.minimize if sign > 0 else pyo.maximize
    bowl.x.setub(0.5)
    results = solver.solve(bowl, load_solutions=not load_later)
    if load_later:
        assert bowl.y.value is None
        bowl.solutions.load_from(results)
    # The optimum is (ub − 3)² + (cap − ub − 3)².
    assert bowl.y.value == pytest.approx(1.5, abs=1e-6)
    assert bowl.dual[bowl.part.budget] == pytest.approx(sign * -3, abs=1e-6)
    assert bowl.ipopt_zU_out[bowl.x] == pytest.approx(sign * -2, abs=1e-6)


def test_parameters_bounds_and_fixing_need_no_recompiling(solver, bowl):
    assert solved(solver, bowl) == (1, 1)
    compiled = compile_model(bowl)
    bowl.cap = 4
    assert solved(solver, bowl) == (2, 2)
    bowl.x.fix(3.5)
    assert solved(solver, bowl) == (3.5, 0.5)
    bowl.x.unfix()
    bowl.y.setlb(2.5)
    assert solved(solver, bowl) == (1.5, 2.5)
    assert compile_model(bowl) is compiled


def test_every_change_of_structure_is_noticed(solver, bowl):
    assert solved(solver, bowl) == (1, 1)
    bowl.distance.set_value((bowl.x - 4) ** 2 + (bowl.y - 2) ** 2)
    assert solved(solver, bowl) == (2, 0)
    bowl.part.budget.set_value(bowl.x <= 1)
    assert solved(solver, bowl) == (1, 2)
    bowl.part.deactivate()
    assert solved(solver, bowl) == (4, 2)
    bowl.more = pyo.Constraint(expr=bowl.y >= 5)
    assert solved(solver, bowl) == (4, 5)


@pytest.mark.parametrize(
    "duplicate", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_copy_is_solved_on_its_own(solver, bowl, duplicate):
    solver.solve(bowl)
    other = duplicate(bowl)
    other.cap = 4
    assert solved(solver, other) == (2, 2)
    assert bowl.x.value == pytest.approx(1, abs=1e-6)


def test_a_warm_start_saves_iterations(solver):
    model = hock_schittkowski(71)
    solver.solve(model)
    assert (
        solver.solve(model, warmstart=True).solver.iterations
        <= 2
        < solver.solve(model).solver.iterations
    )


def test_a_warm_start_can_come_from_suffixes(solver):
    model = hock_schittkowski(71)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out", "ipopt_zL_in", "ipopt_zU_in"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    solver.solve(model)
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    assert (
        solver.solve(model.clone(), options={"warm_start_init_point": "yes"}).solver.iterations <= 2
    )


def test_options_and_history(solver):
    model = hock_schittkowski(1)
    solver.options["max_iter"] = 3
    results = solver.solve(model, options={"max_cpu_time": 60})
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert [step.iteration for step in solver.history] == [0, 1, 2, 3]
    assert solver.history[0].objective == pytest.approx(909)
    assert model.x[0].value == -2
    with pytest.raises(gb.InputError, match="no option 'speed'"):
        solver.solve(model, options={"speed": 11})


@pytest.mark.parametrize(
    "term",
    [abs, pyo.floor, lambda x: pyo.Expr_if(x >= 0, x, 0), lambda x: pyo.exp(1 + abs(x - 1))],
)
def test_a_non_smooth_term_is_refused_by_name_unless_it_is_fixed(solver, bowl, term):
    bowl.part.kink = pyo.Constraint(expr=term(bowl.x) + bowl.y <= 9)
    bowl.x.fix(1.5)
    assert solved(solver, bowl) == (1.5, 0.5)
    bowl.x.unfix()
    with pytest.raises(gb.InputError, match=r"part\.kink: .* not a smooth"):
        solver.solve(bowl)


def test_an_integer_variable_is_refused_by_name_unless_it_is_fixed(solver, bowl):
    bowl.y.domain = pyo.Integers
    with pytest.raises(gb.InputError, match="y is a discrete variable"):
        solver.solve(bowl)
    bowl.y.fix(2)
    assert solved(solver, bowl) == (0, 2)


def test_what_would_be_ignored_is_refused(solver, bowl):
    bowl.second = pyo.Objective(expr=bowl.x)
    with pytest.raises(gb.InputError, match="several objectives"):
        solver.solve(bowl)
    bowl.second.deactivate()
    bowl.z = pyo.Var([1, 2], bounds=(0, 1))
    bowl.either = pyo.SOSConstraint(var=bowl.z, sos=1)
    with pytest.raises(gb.InputError, match="either"):
        solver.solve(bowl)


def test_a_constraint_on_fixed_variables_is_still_checked(solver, bowl):
    bowl.x.fix(1)
    bowl.y.fix(1)
    assert solved(solver, bowl) == (1, 1)
    bowl.y.fix(2)
    results = solver.solve(bowl)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "part.budget" in results.solver.message


def test_a_model_without_an_objective_is_a_system_of_equations(solver, bowl):
    bowl.objective.deactivate()
    bowl.x.value = 1
    bowl.system = pyo.Constraint([0, 1], rule={0: bowl.x**2 == 2, 1: bowl.y == -bowl.x})
    with pytest.warns(UserWarning, match="no active objective"):
        assert solved(solver, bowl) == (math.sqrt(2), -math.sqrt(2))


def test_a_nest_deeper_than_the_recursion_limit(solver, bowl):
    nest = bowl.x
    for _ in range(700):
        nest = 0.5 * (nest + bowl.x)
    bowl.cap = 3.5
    bowl.nested = pyo.Constraint(expr=exp(nest) <= math.e)
    assert solved(solver, bowl) == (1, 2.5)


@pytest.mark.parametrize("imports", ["gridbound, pyomo.environ", "pyomo.environ, gridbound"])
def test_the_solver_is_registered_in_either_import_order(imports):
    script = (
        f"import {imports}; print(type(pyomo.environ.SolverFactory('gridbound.ipopt')).__name__)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "IpoptSolver\n"
