import re

import pytest
import typer

from gridbound.api import flow
from gridbound.cli import app

COMMANDS = typer.main.get_command(app).commands


def help_of(cli, command):
    run = cli(command, "--help")
    assert run.code == 0
    return re.sub(r"(?<=-) ", "", " ".join(run.out.split()))  # a line may break at a hyphen


@pytest.mark.parametrize("command", COMMANDS)
def test_every_list_in_a_commands_help_is_filled_in(cli, command):
    assert not re.search(r"\{[a-z_]+\}", help_of(cli, command))


def test_a_newly_declared_method_appears_in_the_help(cli, monkeypatch):
    monkeypatch.setitem(flow.METHODS, "holomorphic", flow.METHODS["newton"])
    assert "runge-kutta or holomorphic." in help_of(cli, "pf")


@pytest.mark.parametrize(
    "arguments",
    [
        "opf wscc9 --formulation ?",
        "opf wscc9 --objective ?",
        "crosscheck wscc9 --problem ?",
        "gap wscc9 --relaxation ?",
        "simulate wscc9 --model ?",
        "secure wscc9 --method ?",
        "reproduce ?",
    ],
)
def test_the_help_names_every_choice_that_is_accepted(cli, arguments):
    accepted = re.search("choose from (.*)", cli(*arguments.split()).err)[1].split(", ")
    words = re.findall(r"[\w-]+", help_of(cli, arguments.split()[0]))
    assert set(accepted) <= set(words)
