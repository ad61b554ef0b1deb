"""The running operator: the informer, the workers, leader election and the HTTP servers. Start at operator.py."""
