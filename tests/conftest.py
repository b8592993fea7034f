import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings
from support import DATA

import gridbound as gb
from gridbound.cli import main

# The test processes share the cores, so those that they start take one thread each.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ieee14():
    return gb.load("ieee14")


@pytest.fixture(scope="session")
def wscc9():
    return gb.load("wscc9")


@pytest.fixture(scope="session")
def every_convention():
    return gb.load(DATA / "every_convention.m")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capfd.readouterr())

    return run
