"""The release's number, stated here alone. Stored files have their own: see `storage`."""

__version__ = "0.3.0"
