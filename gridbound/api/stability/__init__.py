"""Transient stability: simulations, margins and dispatches."""
