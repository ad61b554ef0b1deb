"""Invalidates those API keys of a user that hold a lost role. A key cannot be restored, so every other key stays."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cached_property
from operator import methodcaller
from typing import Any, NamedTuple

from rolemapper.elasticsearch.client import Client
from rolemapper.elasticsearch.errors import Outage
from rolemapper.evaluator.budget import Budget
from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.patterns import is_regex, read_pattern
from rolemapper.kinds.rolemapping.expiry.credentials import own_key_ids
from rolemapper.kinds.rolemapping.expiry.reporter import Reporter
from rolemapper.models.api_keys import ApiKey
from rolemapper.models.logins import FIELDS, Login, UserKeys
from rolemapper.models.reasons import Failure
from rolemapper.models.rules import as_list
from rolemapper.models.stored import StoredObject
from rolemapper.text.jsontext import quote
from rolemapper.workqueue import threads

log = logging.getLogger(__name__)

# Mappings do not apply to the users of these realms, so a mapping cannot take a role from them.
_LOCAL_REALMS = ("native", "file", "reserved", "_service_account")
_KEYS_AT_ONCE = 50  # One audit line lists them.
_PATTERN_STEPS, _PATTERN_BYTES = 500_000, 8 * 2**20  # For the regular expressions of one mapping.


class _Grant(NamedTuple):
    """As much of another mapping as decides whether it spares a key."""

    roles: Collection[str] = ()
    rules: Any = None


class KeyInvalidator:
    """One pass over the API keys that a mapping's marker lists.

    `unreadable_since` outlives the pass. It has the time at which each other mapping first failed to be read.
    """

    def __init__(self, reporter: Reporter, logins: Iterable[Login], unreadable_since: dict[str, float]) -> None:
        self._reporter, self._client = reporter, reporter.site.client
        self._names = {name for login in logins for name in login}
        self._unreadable_since = unreadable_since
        self._fetched: dict[str, _Grant | Failure] = {}

    def invalidate(self, owner: UserKeys, *, is_last_pass: bool) -> None:
        """Raises `Failure`."""
        found = self._client.call_aside("read", lambda client: _find_holding(client, owner))
        held = {role for key in found for role in key.limited_by}
        lost = {role for role in held if not self._is_still_granted(owner.login, role)}
        own_ids, due = own_key_ids(self._reporter.site), []
        for key in (key for key in found if not lost.isdisjoint(key.limited_by)):
            if key.id not in own_ids:
                due.append(key)
            elif is_last_pass:
                self._reporter.own_key_kept(owner, key)
        for start in range(0, len(due), _KEYS_AT_ONCE):
            self._invalidate(owner, due[start : start + _KEYS_AT_ONCE])

    def _invalidate(self, owner: UserKeys, keys: list[ApiKey]) -> None:
        threads.heartbeat()
        ended = self._client.call_aside("invalidate", lambda client: client.api_keys.invalidate(key.id for key in keys))
        if ended:
            self._reporter.keys_ended(owner, [key for key in keys if key.id in ended])

    def _is_still_granted(self, login: Login, role: str) -> bool:
        """Whether a stored mapping still gives the user this role, whatever the user's groups and metadata are."""
        failure = None
        for name, cached in self._mappings_by_role[role]:
            threads.heartbeat()
            if cached.omitted or _applies_to(cached.fields.get("rules"), login):
                # The cache may be a sweep old, and it has only a summary of large rules.
                if name not in self._fetched:
                    self._fetched[name] = self._fetch(name)
                if isinstance(grant := self._fetched[name], Failure):
                    failure = grant
                elif role in grant.roles and _applies_to(grant.rules, login):
                    return True
        if failure:
            raise failure
        return False

    def _fetch(self, name: str) -> _Grant | Failure:
        """Reads another mapping. One that stays unreadable grants nothing, so that it cannot keep a key active."""
        site, since = self._reporter.site, self._unreadable_since
        try:
            stored = self._client.call_aside("read", methodcaller("read_full", name))
        except Failure as failure:
            since.setdefault(name, now := site.engine.clock.monotonic())
            if now < min(since.values()) + site.engine.timings.logout_grace:
                if isinstance(failure, Outage):  # The other reads may take as long to fail.
                    raise
                return failure
            fields = {"fields": {"resource": str(site.resource)}}
            log.warning("Mapping %s cannot be read, so it saves no API key. %s", quote(name), failure, extra=fields)
            return _Grant()
        since.pop(name, None)
        if stored:
            with suppress(RecursionError):
                return _Grant(_lasting_roles(stored), _reduced(stored.fields.get("rules"), self._names))
        return _Grant()

    @cached_property
    def _mappings_by_role(self) -> defaultdict[str, list[tuple[str, StoredObject]]]:
        index = defaultdict[str, list[tuple[str, StoredObject]]](list)
        for name, stored in self._client.cache.all().items():
            for role in _lasting_roles(stored):
                index[role].append((name, stored))
        return index


def _find_holding(client: Client[Any], owner: UserKeys) -> list[ApiKey]:
    """Returns the user's keys that hold any of the roles. Of each key, it keeps only the names of those roles."""
    if owner.is_blank:
        raise ValueError("a blank name is not a user")
    found = []
    for key in client.api_keys.active(username=owner.username, realm=owner.realm):
        threads.heartbeat()
        held: dict[str, Any] = {role: {} for role in owner.roles if role in key.limited_by}
        if held and (key.username, key.realm) == owner.login and key.realm_type not in _LOCAL_REALMS:
            found.append(ApiKey(key.id, key.name, key.username, key.realm, held))
    return found


def _lasting_roles(mapping: StoredObject) -> set[str]:
    """Returns the roles for which keys may stay. They would outlive a temporary grant that leaves keys alone."""
    is_lasting = mapping.expiry.expires_at is None or mapping.expiry.end_api_keys
    roles = {grant for grant in mapping.grants if isinstance(grant, str)}
    return roles if is_lasting and mapping.fields["enabled"] is True else set()


def _reduced(rule: Any, names: Collection[str]) -> Any:
    """Returns a rule that `_matches` reads the same for these usernames and realms, but that takes little memory."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return None
    [(key, body)] = rule.items()
    if key in ("any", "all"):
        return {key: [_reduced(item, names) for item in as_list(body)]}
    if key == "except":
        return {key: _reduced(body, names)}
    if key != "field" or not isinstance(body, dict) or len(body) != 1 or not body.keys() <= set(FIELDS):
        return None
    [(field, values)] = body.items()
    texts = (value for value in as_list(values) if isinstance(value, str))
    return {key: {field: [text for text in texts if text in names or is_regex(text) or "*" in text]}}


def _applies_to(rules: Any, login: Login) -> bool:
    with suppress(CannotKnow, Refused, RecursionError):
        budget = Budget(_PATTERN_STEPS, _PATTERN_BYTES)
        return _matches(rules, dict(zip(FIELDS, login, strict=True)), budget) is True
    return False


def _matches(rule: Any, facts: dict[str, str], budget: Budget) -> bool | None:
    """Returns whether the rule matches, or None if that depends on a field that is not among the facts."""
    if not isinstance(rule, dict) or len(rule) != 1:
        return None
    [(key, body)] = rule.items()
    if key in ("any", "all"):
        return _combine((_matches(item, facts, budget) for item in as_list(body)), deciding=key == "any")
    if key == "except":
        return None if (excluded := _matches(body, facts, budget)) is None else not excluded
    if key != "field" or not isinstance(body, dict) or len(body) != 1 or not body.keys() <= facts.keys():
        return None
    [(field, values)] = body.items()
    return any(
        pattern.matches(facts[field]) if (pattern := read_pattern(value, budget)) else value == facts[field]
        for value in as_list(values)
        if isinstance(value, str)
    )


def _combine(results: Iterable[bool | None], *, deciding: bool) -> bool | None:
    seen = set(results)
    return deciding if deciding in seen else None if None in seen else not deciding
