"""Users' options as a method's settings."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from gridbound.cases.errors import InputError, require_at_least, require_choice


def settings_from(kind: Any, method: str, options: Mapping[str, Any] | None, **least: int) -> Any:
    """`kind` is a dataclass.

    A count is at least 0 unless `least` says more; a float is positive.
    """
    types = {field.name: field.type for field in fields(kind)}
    for name, value in (options or {}).items():
        require_choice(f"option of the method {method!r}", name, types)
        if types[name] is int:
            require_at_least(name, value, least.get(name, 0))
        elif types[name] is bool and not isinstance(value, bool):
            raise InputError(f"the option {name!r} must be true or false, not {value!r}")
        elif types[name] is float and not (isinstance(value, int | float) and 0 < value < math.inf):
            raise InputError(f"the option {name!r} must be a positive number, not {value!r}")
    return kind(**(options or {}))
