"""What the readers of input files once offered, and no longer use."""

SUFFIXES = (".json", ".yaml", ".yml", ".txt", ".console", ".http", ".es")
