"""The checks of .ci/lint refuse a cycle, here in a small package of the same name."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LINT_IMPORTS = "from importlinter.cli import lint_imports_command as run; run()"


def refusals(folder, imports):
    """What the two checks say if each of these modules imports another, inside a function."""
    for name in ("__init__", "a/__init__", "a/x", "a/y", "b/__init__", "b/x", "b/y"):
        path = folder / "gridbound" / f"{name}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"def f():\n    import {imports.get(name, 'sys')}\n")
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    (contract,) = (each for each in settings["contracts"] if each["type"] == "acyclic_siblings")
    (folder / "pyproject.toml").write_text(
        "[tool.importlinter]\nroot_package = 'gridbound'\n[[tool.importlinter.contracts]]\n"
        + "".join(f"{key} = {value!r}\n" for key, value in contract.items())
    )
    runs = (
        subprocess.run([sys.executable, *command], cwd=folder, capture_output=True)
        for command in (["-c", LINT_IMPORTS], [ROOT / "tools" / "module_cycles.py"])
    )
    return [run.stdout + run.stderr for run in runs if run.returncode]


@pytest.mark.parametrize(
    ("imports", "said"),
    [
        ({"a/x": "gridbound.b.x", "b/y": "gridbound.a.y"}, b"No cycles are allowed in gridbound"),
        ({"a/__init__": "gridbound.a.x", "a/x": "gridbound.a"}, b"import cycle: gridbound.a"),
    ],
    ids=["between packages", "through an __init__"],
)
def test_each_check_refuses_a_cycle_that_the_other_passes(tmp_path, imports, said):
    (refusal,) = refusals(tmp_path, imports)
    assert said in refusal
