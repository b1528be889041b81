"""ES, REINFORCE and CMA-ES, with their optimisers, shaping and baselines."""
