"""Training as an experiment: config, the loop, the run folder, and what reads it afterwards."""
