"""Where a `Policy` that an earlier release pickled looks for its network."""

from esgrad.policies.mlp import MLP as Network  # noqa: F401
