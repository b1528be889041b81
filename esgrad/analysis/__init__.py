"""From runs to answers: sweeps, their tables and curves, and the diagnosis of a run."""
