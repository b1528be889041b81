"""A run from its config to its result: the plan, the trainers, the loop and evaluation."""
