"""The extremes of the boundary load flow, as nonlinear programs for Ipopt."""
