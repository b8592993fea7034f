"""The one tolerance by which balances and limits are judged, and the dead band within it."""

# On a base of 100 MVA this is 100 W: below any meter, and a hundred times what the solvers aim for.
TOLERANCE_PU = 1e-6
# Without a dead band, rounding would switch a bus that sits exactly on its limit for ever.
DEAD_BAND_PU = 1e-7
