"""The commands that describe the installation."""

import json
import platform
from collections.abc import Callable
from typing import Annotated

import typer

import gridbound as gb
from gridbound.cli import invocation, options
from gridbound.cli.terminal import say, show_table

PACKAGES = ("numpy", "scipy", "numba", "pandas", "pyomo", "cvxpy", "matplotlib", "jinja2")
# From MATPOWER 8.1, and from Table I of Dimitrovski and Tomsovic 2004.
IEEE14_LOSS_MW, IEEE14_COST, LEGACY_LOWEST_VM_14 = 13.393272, 8081.5251, 1.024


def _print_version(asked: bool) -> None:
    if asked:
        say(f"gridbound {gb.__version__}")
        raise typer.Exit


def version(
    _asked: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def cases(
    pglib: Annotated[
        bool, typer.Option("--pglib", help="List the PGLib-OPF names instead.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """List the bundled cases."""
    from gridbound.cases.formats.catalog import BUNDLED, PGLIB, pglib_files
    from gridbound.results.result import SCHEMA

    rows: list[dict[str, object]]
    if pglib:
        rows = [{"name": PGLIB + name} for name in pglib_files()]
    else:
        rows = [
            {"name": name, **_sizes(name), "description": text} for name, text in BUNDLED.items()
        ]
    if as_json:
        print(json.dumps({"schema": SCHEMA, "cases": rows}))
    else:
        cells = [list(map(str, row.values())) for row in rows]
        show_table(
            "Cases", list(rows[0]), cells, [isinstance(cell, str) for cell in rows[0].values()]
        )


def _sizes(case: str) -> dict[str, int]:
    net = gb.load(case)
    return {table: len(getattr(net, table)) for table in ("buses", "generators", "branches")}


def doctor(as_json: options.Json = False) -> None:
    """Check the installation by solving problems with known answers."""
    from gridbound.results.result import SCHEMA

    probes: dict[str, Callable[[], str]] = {
        "gridbound": lambda: (
            f"{gb.__version__} on Python {platform.python_version()}, {platform.platform()}"
        ),
        "packages": _package_versions,
        "power flow": lambda: _expect(
            gb.power_flow(gb.load("ieee14")).loss_mw, IEEE14_LOSS_MW, 1e-5
        ),
        "Ipopt": _ipopt,
        "compiled engine": _engine,
        "PGLib cases": _pglib,
    }
    checks = []
    for name, probe in probes.items():
        try:
            checks.append({"name": name, "ok": True, "detail": probe()})
        except Exception as error:  # whatever is broken, the other checks still tell something
            checks.append({"name": name, "ok": False, "detail": f"{type(error).__name__}: {error}"})
    healthy = all(check["ok"] for check in checks)
    if as_json:
        print(json.dumps({"schema": SCHEMA, "ok": healthy, "checks": checks}))
    else:
        cells = [[str(c["name"]), "ok" if c["ok"] else "FAILED", str(c["detail"])] for c in checks]
        show_table("Installation", ["check", "result", "detail"], cells, [True] * 3)
    if not healthy:
        raise typer.Exit(invocation.NO_SOLUTION)


def _expect(value: float | None, known: float, tolerance: float) -> str:
    if value is None or not abs(value - known) <= tolerance:
        raise ArithmeticError(f"got {value}, but the known answer is {known}")
    return f"got {value:.6g}, as is known"


def _package_versions() -> str:
    from importlib import metadata

    return ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)


def _ipopt() -> str:
    import cyipopt

    outcome = _expect(gb.optimal_power_flow(gb.load("ieee14")).objective, IEEE14_COST, 0.01)
    return f"version {'.'.join(map(str, cyipopt.IPOPT_VERSION))}; {outcome}"


def _engine() -> str:
    net = gb.load("ieee14_legacy")
    found = gb.bounds(net, gb.Box.percent(net, 80, 120), "vm:14")
    return _expect(found.bounds["min"].iloc[0], LEGACY_LOWEST_VM_14, 5e-4)


def _pglib() -> str:
    from gridbound.cases.formats.catalog import pglib_files

    try:
        return f"{len(pglib_files())} cases"
    except gb.InputError as error:
        return f"optional; {error}"
