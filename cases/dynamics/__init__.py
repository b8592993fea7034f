"""Machines, and the disturbances that they must ride through."""
