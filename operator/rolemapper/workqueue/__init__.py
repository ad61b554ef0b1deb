"""Scheduling: which job runs next, on which thread, and who notices if that thread hangs. Start at `scheduler`."""
