"""Transient stability: simulation, margins, and the searches for a secure dispatch."""
