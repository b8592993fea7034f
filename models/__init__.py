"""What a problem is: plain Pyomo models, for you to edit before they are solved."""

from gridbound.models.boundary_extremum import extremum
from gridbound.models.optimal_flow import opf
from gridbound.models.state_estimation import estimation

__all__ = ["estimation", "extremum", "opf"]
