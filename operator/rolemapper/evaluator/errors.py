"""The three errors that an evaluation can end in."""


class Refused(Exception):
    """An error for a rule or a template that Elasticsearch would not store."""


class LoginFails(Exception):
    """An error for a template that Elasticsearch stores, but that fails the user's login."""


class CannotKnow(Exception):
    """An error for a result that depends on information which is not available. The evaluator never guesses."""
