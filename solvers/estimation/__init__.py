"""State estimation: the estimators, observability, and the removal of bad data."""
