"""The verifier of ranges and distributions.

It solves no power flow. It names the injections, takes voltages from the solvers' engine, and
believes those only once they balance in its own circuit.
"""
