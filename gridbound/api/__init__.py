"""The functions and results that `gridbound` exports."""
