"""Optimal power flows, and what is built on them."""
