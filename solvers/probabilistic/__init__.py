"""The probabilistic power flow: weighted scenarios of a distribution, and their flows."""
