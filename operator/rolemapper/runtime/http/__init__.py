"""The operator's HTTP servers: the probes with the metrics, and the admission webhook."""
