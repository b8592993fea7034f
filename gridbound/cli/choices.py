"""The methods in a command's help, read from the declarations.

An option's help names a list in braces, such as "{opf_methods}". The declarations load the solvers,
so they are read only when the help of that one command is shown.
"""

import re
from collections.abc import Callable, Iterable
from itertools import zip_longest
from typing import Any

from typer.core import TyperCommand

from gridbound.cases.errors import either


def _flow_methods() -> Iterable[str]:
    from gridbound.api.flow import METHODS

    return METHODS


def _opf_methods() -> Iterable[str]:
    from gridbound.api.optimum.methods import METHODS

    return METHODS


def _model_methods() -> Iterable[str]:
    from gridbound.api.model_methods import MODEL_METHODS

    return MODEL_METHODS


def _var_methods() -> Iterable[str]:
    from gridbound.api.optimum.var import METHODS

    return METHODS


def _bounds_methods() -> Iterable[str]:
    from gridbound.api.ranges.methods import METHODS

    return METHODS


def _ppf_methods() -> Iterable[str]:
    from gridbound.api.ranges.probabilistic import METHODS

    return METHODS


def _estimation_methods() -> Iterable[str]:
    from gridbound.api.estimation.estimate import METHODS

    return METHODS


def _secure_methods() -> Iterable[str]:
    from gridbound.api.stability.methods import METHODS

    return METHODS


def _ac_formulations() -> Iterable[str]:
    from gridbound.api.optimum.methods import METHODS

    return dict.fromkeys(name for method in METHODS.values() for name in method.formulations)


def _convex_formulations() -> Iterable[str]:
    from gridbound.api.optimum.of_network import CONVEX

    return CONVEX


CHOICES: dict[str, Callable[[], Iterable[str]]] = {
    "flow_methods": _flow_methods,
    "opf_methods": _opf_methods,
    "model_methods": _model_methods,
    "var_methods": _var_methods,
    "bounds_methods": _bounds_methods,
    "ppf_methods": _ppf_methods,
    "estimation_methods": _estimation_methods,
    "secure_methods": _secure_methods,
    "ac_formulations": _ac_formulations,
    "convex_formulations": _convex_formulations,
}


# Typer has no option whose value may be left out, so these are given an empty one.
MAY_STAND_ALONE = ("--robust",)


class CommandWithChoices(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        completed = []
        for word, following in zip_longest(args, args[1:], fillvalue="--"):
            is_alone = word in MAY_STAND_ALONE and following.startswith("--")
            completed += [word, ""] if is_alone else [word]
        return super().parse_args(ctx, completed)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameter: Any
        for parameter in self.params:
            parameter.help = re.sub(r"\{(\w+)\}", _listed, parameter.help or "")
        super().format_help(ctx, formatter)


def _listed(placeholder: re.Match[str]) -> str:
    return either(CHOICES[placeholder[1]]())
