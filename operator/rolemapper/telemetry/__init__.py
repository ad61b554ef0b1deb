"""What we tell people: the audit trail, the metrics and the log."""
