"""The running operator: the watch, the queue, the threads, the Lease and the probes. Start at operator.py."""
