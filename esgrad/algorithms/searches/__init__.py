"""Searches in parameter space. Each is one file on the `Search` interface."""
