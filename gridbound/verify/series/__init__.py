"""The judgement of a series of power flows."""
