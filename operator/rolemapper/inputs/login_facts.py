"""Passes what a saved login says to the analysis, which cannot import the readers."""

from rolemapper.analysis.reports.explain import LoginFacts
from rolemapper.inputs.login import SavedLogin, is_from_directory


def facts_of(login: SavedLogin | None) -> LoginFacts:
    """Returns the facts that `explain` needs. Without a login, there are none."""
    if login is None:
        return LoginFacts()
    user, roles = login.user, None if login.roles is None else tuple(login.roles)
    from_directory = is_from_directory(user.metadata)
    return LoginFacts(tuple(login.assumed), roles, login.by_token, user.is_local, login.may_be_local, from_directory)
