"""The verifier. Solvers answer; only this package decides a status."""
