"""Ends one user's tokens and API keys. This is the only code through which a command changes a server."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from rolemapper.elasticsearch.realms import read_caller, read_realm_types
from rolemapper.evaluator.users import BUILT_IN_REALMS
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.live import LiveCluster
from rolemapper.models.api_keys import ApiKey
from rolemapper.models.logins import Login
from rolemapper.models.reasons import Failure
from rolemapper.offboarding.leaver import Leaver, RemainingGrant
from rolemapper.text.jsontext import Json
from rolemapper.text.words import count, listed, word

MOST_ROUNDS = 6
# A key that was made without a refresh is missing from searches for up to a second.
PAUSE_SECONDS = 1.2


@dataclass
class RevokeReport:
    """The result of `revoke`. In a dry run, `api_keys` has the keys that would be invalidated."""

    leaver: Leaver
    is_dry_run: bool
    tokens: int = 0
    api_keys: dict[str, ApiKey] = field(default_factory=dict)
    active_keys: list[ApiKey] = field(default_factory=list)  # The user's keys that were kept, or could not be ended.
    similar_keys: list[ApiKey] = field(default_factory=list)  # These belong to a similar name, or to another realm.
    usernames: list[str] = field(default_factory=list)  # The spellings whose tokens are ended.
    still_granted: list[RemainingGrant] | None = None  # None if the mappings could not be read.
    errors: list[str] = field(default_factory=list)

    def to_json(self) -> Json:
        """Returns what `rolemapper revoke -o json` prints."""
        return {
            "tokens": None if self.is_dry_run else self.tokens,
            "apiKeys": list(self.api_keys),
            "stillGranted": None if self.still_granted is None else [item.mapping for item in self.still_granted],
            "dryRun": self.is_dry_run,
            "complete": not self.errors,
            "errors": self.errors,
            "alertingApiKeys": [key.id for key in self.api_keys.values() if key.runs_alerting_rule],
            "activeApiKeys": [key.id for key in self.active_keys],
            "similarApiKeys": [key.to_json() for key in self.similar_keys],
        }


class Revocation:
    """One run of `revoke`. Creating it only reads, and raises a `Failure` if the server cannot be used at all."""

    def __init__(self, cluster: LiveCluster, login: Login, *, keep_api_keys: bool = False) -> None:
        self._cluster, self._client, self._keep_api_keys = cluster, cluster.client, keep_api_keys
        self._caller = read_caller(self._client)
        self._realms = read_realm_types(self._client)
        self._leaver = Leaver(login, (BUILT_IN_REALMS | (self._realms or {})).get(login.realm))
        self._usernames = {login.username: None}
        self._keys: list[ApiKey] = []
        self._similar: list[ApiKey] = []
        self._listing_error = self._list_keys()

    @property
    def keys_to_end(self) -> list[ApiKey]:
        """The keys to invalidate, as of the last time that they were listed."""
        return [] if self._keep_api_keys else self._keys

    def preview(self) -> RevokeReport:
        """Returns what `run` would end, and changes nothing."""
        report = RevokeReport(self._leaver, is_dry_run=True, api_keys={key.id: key for key in self.keys_to_end})
        report.errors += filter(None, [self._listing_error, self._own_credentials()])
        return self._finish(report)

    def run(self, sleep: Callable[[float], None] = time.sleep) -> RevokeReport:
        """Invalidates the credentials, and repeats that until a round finds none.

        Elasticsearch searches first and invalidates afterwards, so a token that is refreshed in between survives.
        """
        if refusal := self._own_credentials():
            raise CannotRun(f"{refusal} Nothing was changed.")
        report = RevokeReport(self._leaver, is_dry_run=False)
        for number in range(MOST_ROUNDS):
            if number:
                sleep(PAUSE_SECONDS)
            before = report.tokens, len(report.api_keys), len(self._usernames)
            earlier_errors, report.errors = report.errors, self._round(report)
            is_quiet = before == (report.tokens, len(report.api_keys), len(self._usernames))
            if number and is_quiet and (earlier_errors if report.errors else not self.keys_to_end):
                break
        else:
            report.errors = report.errors or [
                f"New tokens or API keys still appeared after {MOST_ROUNDS} rounds, so some may be active. Disable the "
                "user at the identity provider, and then run this command again."
            ]
        report.leaver = self._leaver
        return self._finish(report)

    def _round(self, report: RevokeReport) -> list[str]:
        """Ends the tokens and then the keys, since a token can make a key. Returns what went wrong."""
        errors = []
        for username in self._usernames:
            try:
                report.tokens += self._client.end_sessions(Login(username, self._leaver.login.realm))
            except Failure as failure:
                errors.append(f"The tokens of {word(username)} may still be active. {failure.message}")
        wanted = {key.id: key for key in self.keys_to_end}
        try:
            ended = set(self._client.api_keys.invalidate(wanted))
        except Failure as failure:
            ended = set()
            errors.append(f"Some API keys may still be active. {failure.message}")
        if listing_error := self._list_keys():
            errors.append(listing_error)
            self._keys = [key for key in self._keys if key.id not in ended]
        active = {key.id for key in self._keys}
        report.api_keys |= {key.id: key for key in wanted.values() if key.id not in active}
        return errors

    def _list_keys(self) -> str | None:
        """Finds the user's active keys, and returns what went wrong.

        It reads every key, since Elasticsearch cannot search for the other spellings of a name.
        """
        login, realm_type, found = self._leaver.login, self._leaver.realm_type, []
        try:
            for key in self._client.api_keys.active(with_roles=False):
                realm_type = realm_type or (key.realm_type if key.realm == login.realm else None)
                if self._leaver.resembles(key.username):
                    found.append(key)
        except Failure as failure:
            return f"The API keys could not be listed, so some may be active. {failure.message}"
        self._leaver = Leaver(login, realm_type)
        self._keys, self._similar = list(filter(self._owns, found)), [key for key in found if not self._owns(key)]
        self._usernames |= dict.fromkeys(key.username for key in self._keys)
        return None

    def _owns(self, key: ApiKey) -> bool:
        return key.realm == self._leaver.login.realm and self._leaver.is_named(key.username)

    def _own_credentials(self) -> str | None:
        token_of, key_id = self._caller
        has_token = token_of in [Login(username, self._leaver.login.realm) for username in self._usernames]
        if not (has_token or any(key.id == key_id for key in self.keys_to_end)):
            return None
        return (
            f"This command uses one of the {'tokens' if has_token else 'API keys'} that it would invalidate, so it "
            "could not finish; give it other credentials."
        )

    def _finish(self, report: RevokeReport) -> RevokeReport:
        report.active_keys = [key for key in self._keys if key.id not in report.api_keys]
        report.similar_keys, report.usernames = self._similar, list(self._usernames)
        try:
            mappings = {name: stored.fields for name, stored in self._cluster.mappings().items()}
            report.still_granted = list(self._leaver.remaining_grants(mappings))
        except Failure as failure:
            report.errors.append(f"The mappings could not be read, so some may still give roles. {failure.message}")
        report.errors += filter(None, [self._doubt_about_name(report)])
        return report

    def _doubt_about_name(self, report: RevokeReport) -> str | None:
        """Says why the user's credentials may be stored under another name or realm than the one that was given."""
        leaver, realm = self._leaver, self._leaver.login.realm
        if leaver.realm_type is not None:
            return None
        if spelt := [key for key in self._similar if key.realm == realm and leaver.is_spelt(key.username)]:
            names = listed(dict.fromkeys(key.username for key in spelt))
            return (
                f"The type of the realm {word(realm)} is not known, so {count(len(spelt), 'API key')} of {names} "
                "stayed active. If it is LDAP or Active Directory, that is the same user: run revoke for that name too."
            )
        if self._realms is not None and not (report.tokens or report.api_keys or report.active_keys):
            return f"Elasticsearch has no realm named {word(realm)}; its settings name {listed(sorted(self._realms))}."
        return None
