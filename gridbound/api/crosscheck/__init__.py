"""Every solver that applies, side by side."""
