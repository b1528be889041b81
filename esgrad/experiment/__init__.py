"""A run from its config to its result: the plan, the loop, and its checkpoints."""
