"""The power flows after many outages of one network, eight at a time."""
