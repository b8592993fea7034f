"""An optimum, its ranges, and second opinions on both."""
