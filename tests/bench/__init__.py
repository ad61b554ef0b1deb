"""`make bench`: the operator beside a script that makes only the necessary calls. See docs/concepts/performance.md."""
