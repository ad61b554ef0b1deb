"""The results of `explain`, `who` and `diff`. The Python API returns them, and the commands print them."""
