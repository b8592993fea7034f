"""The one tolerance by which balances and limits are judged."""

# On a base of 100 MVA this is 100 W: below any meter, and a hundred times what the solvers aim for.
TOLERANCE_PU = 1e-6
