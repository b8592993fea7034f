"""Rules of the architecture page that neither ruff nor the import check can see."""

import ast
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for folder in ("gridbound", "cases", "models", "solvers")
    for path in sorted((ROOT / folder).rglob("*.py"))
}
STATUSES = {"SOLVED", "INFEASIBLE", "NOT_CONVERGED", "solved", "infeasible", "not_converged"}


def names_a_status(node):
    words = (getattr(part, "id", getattr(part, "value", None)) for part in ast.walk(node))
    return any(isinstance(word, str) and word in STATUSES for word in words)


def sets_a_status(node):
    """`status=SOLVED`, `{"status": SOLVED}`, or `verdict()`, which has no fault to give."""
    if isinstance(node, ast.keyword):
        return node.arg == "status" and names_a_status(node.value)
    if isinstance(node, ast.Dict):
        entries = zip(node.keys, node.values, strict=True)
        return any(getattr(k, "value", "") == "status" and names_a_status(v) for k, v in entries)
    return isinstance(node, ast.Call) and ast.unparse(node) in ("verdict()", "verdict('')")


def nests_conditionals(node):
    parts = (node.body, node.orelse) if isinstance(node, ast.IfExp) else ()
    return any(isinstance(part, ast.IfExp) for part in parts)


def computes_with_truth(node):
    def is_truth(part):
        is_negation = isinstance(part, ast.UnaryOp) and isinstance(part.op, ast.Not | ast.Invert)
        is_cast = isinstance(part, ast.Call) and getattr(part.func, "id", "") == "bool"
        return isinstance(part, ast.Compare) or is_negation or is_cast

    arithmetic = ast.Add | ast.Sub | ast.Mult
    if isinstance(node, ast.BinOp) and isinstance(node.op, arithmetic):
        return is_truth(node.left) or is_truth(node.right)
    return (
        isinstance(node, ast.AugAssign) and isinstance(node.op, arithmetic) and is_truth(node.value)
    )


def places(rule):
    return [
        f"{path}:{node.lineno}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if rule(node)
    ]


def test_only_the_verifier_sets_a_status():
    assert [at for at in places(sets_a_status) if not at.startswith("gridbound/verify/")] == []


@pytest.mark.parametrize("rule", [nests_conditionals, computes_with_truth])
def test_the_source_is_plain(rule):
    assert places(rule) == []


def test_each_name_has_one_class():
    classes = (node for tree in TREES.values() for node in tree.body)
    counts = Counter(node.name for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


@pytest.mark.parametrize(
    ("rule", "code"),
    [
        (sets_a_status, "Result(status=NOT_CONVERGED if failure else SOLVED)"),
        (sets_a_status, "row | {'status': 'solved'}"),
        (sets_a_status, "Result(**verdict())"),
        (nests_conditionals, "a if b else c if d else e"),
        (computes_with_truth, "1e-6 * (count > PATIENCE)"),
        (computes_with_truth, "[note] * bool(left)"),
    ],
)
def test_the_rules_see_a_breach(rule, code):
    assert any(map(rule, ast.walk(ast.parse(code))))
