"""The user whose credentials `revoke` ends, and the other names under which the same person may have logged in."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rolemapper.analysis.formulas import assertions_in, of_rule
from rolemapper.analysis.logins import matches_login
from rolemapper.analysis.words import describe_rule
from rolemapper.evaluator.matching import any_of
from rolemapper.evaluator.patterns import is_regex
from rolemapper.evaluator.users import DIRECTORY_TYPES, LOCAL_TYPES
from rolemapper.inputs.errors import CannotRun
from rolemapper.models.logins import Login
from rolemapper.text.jsontext import Json, quote


class RemainingGrant(NamedTuple):
    """A mapping that could give the user a role at the next login."""

    mapping: str
    roles: tuple[str, ...]  # Empty if the mapping has role templates.
    when: str | None  # The rule in words, if it depends on more than the username and the realm.


def read_login(usernames: Sequence[str], realms: Sequence[str]) -> Login:
    """Returns the login that the options name. Raises `CannotRun` unless it is exactly one user in one realm."""
    return Login(_read_name("--username", usernames, "every user"), _read_name("--realm", realms, "every realm"))


def _read_name(flag: str, given: Sequence[str], everyone: str) -> str:
    text, *others = given
    if others:  # An option that is repeated would otherwise keep only its last value, in silence.
        raise CannotRun(f"{flag} is given more than once; run revoke once for each.")
    if not text.strip():
        raise CannotRun(
            f"{flag} is blank, which Elasticsearch reads as {everyone}; fill it in, or check the variable that it "
            "came from."
        )
    if re.search("[\ud800-\udfff]", text):
        raise CannotRun(f"{flag} is not UTF-8; check the terminal's encoding.")
    if re.search("[*?]", text) or is_regex(text):
        raise CannotRun(f"{flag}: {quote(text, 60)} is a pattern; give one exact name, and run revoke once for each.")
    return text


@dataclass(frozen=True)
class Leaver:
    """One user of one realm. `realm_type` is None if it could not be found out."""

    login: Login
    realm_type: str | None

    @property
    def is_in_directory(self) -> bool:
        """Whether the realm is LDAP or Active Directory, which record a username as it was typed."""
        return self.realm_type in DIRECTORY_TYPES

    @property
    def is_local(self) -> bool:
        return self.realm_type in LOCAL_TYPES

    def is_spelt(self, username: str) -> bool:
        """Tells whether a directory would take this name for the user's. It ignores case and extra spaces."""
        return directory_name(username) == directory_name(self.login.username)

    def is_named(self, username: str) -> bool:
        """Tells whether this name is certainly the user's, in the user's realm."""
        return username == self.login.username or (self.is_in_directory and self.is_spelt(username))

    def resembles(self, username: str) -> bool:
        """Tells whether the name is so like the user's that it may be the same person's."""
        return _bare(username) == _bare(self.login.username)

    def remaining_grants(self, mappings: Mapping[str, Json]) -> Iterator[RemainingGrant]:
        """Yields each enabled mapping, unless it is certain that the mapping does not match the user."""
        for name, fields in mappings.items():
            if fields["enabled"] is True and not self.is_local:
                rule = fields.get("rules")
                if (matched := matches_login(rule, self.login)) is False:
                    others = (Login(text, self.login.realm) for text in self._spellings_for(rule))
                    if any_of(matches_login(rule, login) for login in others) is False:
                        continue
                yield RemainingGrant(name, tuple(fields.get("roles", ())), None if matched else describe_rule(rule))

    def _spellings_for(self, rule: object) -> list[str]:
        """Returns other spellings that the user could type, and that the rule may treat differently."""
        if not self.is_in_directory:
            return []
        name = directory_name(self.login.username)
        listed = (item.atom.words for item in assertions_in(of_rule(rule)) if item.atom.field == "username")
        return list(filter(self.is_spelt, [name, name.upper(), name.title(), f" {name} ", *listed]))


def directory_name(username: str) -> str:
    """Returns a username as every directory compares it. They disagree about further Unicode normalisation."""
    return re.sub(" +", " ", username.strip(" ")).lower()


def _bare(username: str) -> str:
    r"""Returns the name without its case, its spaces, and the domain of `DOMAIN\name` or `name@domain`."""
    name = "".join(unicodedata.normalize("NFKC", username).casefold().split())
    return name.rpartition("\\")[2].partition("@")[0]
