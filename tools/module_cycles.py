"""Refuse a cycle among the modules of a package in the working folder.

import-linter compares siblings, so it misses a cycle through a package's own `__init__`.
"""

import sys
from graphlib import CycleError, TopologicalSorter

import grimp


def find_cycle(package: str) -> list[str]:
    """Modules of which each imports the next, inside a function or not; empty if there are none."""
    graph = grimp.build_graph(package, cache_dir=None)
    importers = {name: graph.find_modules_that_directly_import(name) for name in graph.modules}
    try:
        TopologicalSorter(importers).prepare()
    except CycleError as error:
        return error.args[1]
    return []


if __name__ == "__main__":
    sys.path.insert(0, ".")
    if cycle := find_cycle("gridbound"):
        sys.exit(f"import cycle: {' -> '.join(cycle)}")
