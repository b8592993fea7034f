"""Lay the source out in .layout/ as it is installed, by symbolic links.

mypy, import-linter, MkDocs and editors do not follow the package mapping in pyproject.toml.
"""

import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / ".layout" / "gridbound"


def link_layout() -> None:
    shutil.rmtree(PACKAGE.parent, ignore_errors=True)
    for folder in ("gridbound", "cases", "models", "solvers"):
        home = PACKAGE if folder == "gridbound" else PACKAGE / folder
        for source in (ROOT / folder).rglob("*.py"):
            link = home / source.relative_to(ROOT / folder)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(source)


def on_startup(**_: object) -> None:
    """MkDocs calls this."""
    link_layout()


if __name__ == "__main__":
    link_layout()
