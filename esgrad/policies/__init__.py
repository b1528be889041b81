"""Networks, observation normalisation and the policy file."""
