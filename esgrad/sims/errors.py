"""How a simulator declines an environment."""


class UnsupportedError(Exception):
    """The task has a compiled simulator, but not in this form. The message names the feature."""
