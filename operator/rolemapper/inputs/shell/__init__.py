"""Shell scripts that call curl. They are read, and never run."""
