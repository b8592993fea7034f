"""The loops round a solver that optimise the steps of a series."""
