"""The N-1 dispatch: which outages can be secured together, and at what least cost."""
