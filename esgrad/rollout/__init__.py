"""Tasks, and the engines that play their episodes."""
