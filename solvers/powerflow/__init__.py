"""Power flow: one robust Newton solver, and a compiled engine for many flows."""
