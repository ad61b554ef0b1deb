"""`make soak`: random changes under random faults, with two replicas. See docs/concepts/performance.md."""
