"""The searches and REINFORCE, with the optimisers, schedules and random streams that they share."""
