"""Data: networks, operating points and their physics check, uncertainty, file formats."""
