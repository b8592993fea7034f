"""What the public functions return: tables and JSON, with the verifier's status."""
