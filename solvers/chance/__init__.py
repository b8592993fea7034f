"""The chance-constrained dispatch: margins from sampled flows, and the optimum within them."""
