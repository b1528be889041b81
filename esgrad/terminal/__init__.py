"""What the commands read from the command line, and what they show."""
