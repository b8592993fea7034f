"""The N-1 secure dispatch, by adding outages to the model as they break a limit."""
