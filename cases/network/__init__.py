"""A network and what is said of it: tables, topology, costs, limits, quantities and points."""
