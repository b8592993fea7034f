"""Any continuous Pyomo model as arrays: its functions, exact derivatives and solution."""
