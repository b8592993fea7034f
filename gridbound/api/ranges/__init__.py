"""How far quantities move under uncertainty: bounds, ellipsoids and distributions."""
