"""The optimal power flows of a series of steps."""
