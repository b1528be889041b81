"""What a run leaves on disk: its folder, its metrics and its TensorBoard events."""
