"""The compiled tasks as vector environments, for any trainer."""
