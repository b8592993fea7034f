"""Kronecker least squares (Oh, Energies 12(12), 2019)."""
