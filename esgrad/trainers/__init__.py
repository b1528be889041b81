"""One iteration of each family of algorithms, beside the jobs that its workers do."""
