"""Our Pyomo models of the optimal power flow, as they go to Ipopt."""
