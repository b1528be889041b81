"""Learners that take a few steps in many environments at a time, with a learned critic."""
