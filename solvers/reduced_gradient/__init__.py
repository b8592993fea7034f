"""OPF in the space of the controls (Wu, Gross, Luini and Look)."""
