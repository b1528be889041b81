"""Searches and policy gradients, and the optimisers, schedules and random streams they share."""
