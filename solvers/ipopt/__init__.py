"""Ipopt for any continuous Pyomo model, through cyipopt."""
