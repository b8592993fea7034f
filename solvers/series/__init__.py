"""A power flow for each step of some profiles."""
