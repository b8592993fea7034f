"""A checksum of all the source that a compiled kernel can depend on."""

import re
import sys
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType

DIGITS = 12  # too many for two versions to collide, and few enough for a path on Windows
# Parsing the modules would slow every start, and a kernel sees only their top-level imports.
_FROM_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(r"^import ([\w.]+)", re.MULTILINE)


def source_digest(module_name: str) -> str:
    """Of a module, and of the modules of its own package that it imports, however indirectly."""
    sources, waiting = dict[str, str](), [module_name]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            sources[name], imported = _source_and_imports(sys.modules[name])
            waiting += imported
    digest = sha256()
    for name in sorted(sources):
        digest.update(f"{name}\n{sources[name]}".encode())
    return digest.hexdigest()[:DIGITS]


@cache
def _source_and_imports(module: ModuleType) -> tuple[str, list[str]]:
    file = getattr(module, "__file__", None)  # a namespace package has none
    source = Path(file).read_text(encoding="utf-8") if file else ""
    names = _PLAIN_IMPORT.findall(source)
    for origin, members in _FROM_IMPORT.findall(source):
        names += [origin, *(f"{origin}.{member}" for member in re.findall(r"\w+", members))]
    package = module.__name__.partition(".")[0] + "."
    return source, [name for name in names if name.startswith(package) and name in sys.modules]
