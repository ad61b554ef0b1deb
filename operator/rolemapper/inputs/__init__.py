"""The readers of input files. They accept files as people save them, and keep the line of every value."""
