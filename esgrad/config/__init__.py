"""Configuration: the keys, their presets, and how files and command lines are read."""
