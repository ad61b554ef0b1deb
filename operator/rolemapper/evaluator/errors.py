"""The three ways in which an evaluation gives no plain answer."""


class Refused(Exception):
    """Elasticsearch would not store this."""


class LoginFails(Exception):
    """Elasticsearch stores this, and then fails the login."""


class CannotKnow(Exception):
    """The answer depends on something that we do not have. It is never guessed."""
