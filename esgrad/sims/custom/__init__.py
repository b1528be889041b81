"""Compiled environments that users write as plain functions."""
