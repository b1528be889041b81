"""The estimators, a file for each method. `esgrad.estimators.registry` gives them their names."""
