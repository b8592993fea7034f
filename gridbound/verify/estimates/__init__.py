"""The verifier of state estimates."""
