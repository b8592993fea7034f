"""What the optimisers share: settings, starts, barrier steps and histories."""
