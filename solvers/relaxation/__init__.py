"""The DC models and the convex relaxations of the optimal power flow, by Clarabel."""
