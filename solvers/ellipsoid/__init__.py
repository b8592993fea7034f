"""Ellipsoidal bounds (Chen, Jiang and Domínguez-García): enclose a set, then map it."""
