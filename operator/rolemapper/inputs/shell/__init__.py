"""The reader of shell scripts that call curl. It never runs them."""
