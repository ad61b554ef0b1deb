"""Pure decisions, which the operator and the commands share."""
