"""An upgrade in place leaves numba's old cache beside the new source."""

import importlib
import sys
from pathlib import Path

import pytest

KERNEL = """
from gridbound.solvers.linalg.lanes import kernel
from upgraded import callee
from upgraded.{home} import (
    Pair,
)

@kernel
def total(pair: Pair):
    return callee.scaled(pair.a) + pair.b
"""
CALLEE = """
from gridbound.solvers.linalg.lanes import subroutine
from upgraded.constants import FACTOR

@subroutine
def scaled(x):
    return {formula}
"""
PAIR = "import collections\nPair = collections.namedtuple('Pair', 'a b')\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Install a release over the last. Returns total((3, 1)), and whether the cache served it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    folder = tmp_path / "upgraded"
    folder.mkdir()

    def install_and_run(home="records", formula="FACTOR * x", factor=2):
        for old in folder.glob("*.py"):
            old.unlink()
        for name, source in {
            "__init__": "",
            "kernels": KERNEL.format(home=home),
            "callee": CALLEE.format(formula=formula),
            "constants": f"FACTOR = {factor}",
            home: PAIR,
        }.items():
            (folder / f"{name}.py").write_text(source, encoding="utf-8")
        importlib.invalidate_caches()
        try:
            module = importlib.import_module("upgraded.kernels")
            return module.total(module.Pair(3, 1)), bool(module.total.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.split(".")[0] == "upgraded"]:
                del sys.modules[name]

    return install_and_run


def test_unchanged_source_is_served_from_the_cache(run):
    assert [run(), run()] == [(7, False), (7, True)]


@pytest.mark.parametrize(
    ("change", "expected"),
    [({"home": "moved"}, 7), ({"formula": "FACTOR * x * x"}, 19), ({"factor": 5}, 16)],
)
def test_a_change_to_anything_that_a_kernel_imports_compiles_it_again(run, change, expected):
    run()
    assert run(**change) == (expected, False)


def test_no_other_module_asks_numba_for_a_cache():
    root = Path(__file__).parents[3]
    sources = (
        p for top in ("cases", "gridbound", "models", "solvers") for p in (root / top).rglob("*.py")
    )
    asking = [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")]
    assert asking == ["compiling.py"]
