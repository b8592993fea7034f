"""What a problem is: plain Pyomo models, for you to edit before they are solved."""

from gridbound.models.boundary_extremum import extremum
from gridbound.models.optimal_flow import opf
from gridbound.models.own_laws import declare_laws
from gridbound.models.reactive_support import var_allocation
from gridbound.models.scenarios import add_scenario
from gridbound.models.series import opf_series
from gridbound.models.state_estimation import estimation
from gridbound.models.swing import stable_opf

__all__ = [
    "add_scenario",
    "declare_laws",
    "estimation",
    "extremum",
    "opf",
    "opf_series",
    "stable_opf",
    "var_allocation",
]
