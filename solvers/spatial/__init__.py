"""Bound tightening and spatial branching on the semidefinite relaxation."""
