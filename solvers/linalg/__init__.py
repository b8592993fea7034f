"""Sparse linear algebra that several methods share."""
