"""How problems are solved, a folder a method."""
