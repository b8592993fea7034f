"""Boundary load flow (Dimitrovski and Tomsovic, IEEE Trans. Power Systems 19(1), 2004)."""
