"""The judgement of a series of optima: each step by itself, and what ties them together."""
