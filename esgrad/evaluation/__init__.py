"""Evaluating on a pool of workers: rollouts of policies, and a user's own fitness function."""
