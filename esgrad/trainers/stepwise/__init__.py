"""The trainer of the step-wise learners, and the ways in which it collects their steps."""
