"""Who has a privilege on an index, or is an administrator: the result of `who --index` and `who --admin`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from rolemapper.analysis.access_paths import Holders, Reviewer
from rolemapper.analysis.budget import Undecided
from rolemapper.analysis.grants import Grants
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.admins import AdminQuestion, Allowance
from rolemapper.analysis.privileges.holders import find_allowed, may_allow
from rolemapper.analysis.privileges.indices import IndexQuestion
from rolemapper.analysis.privileges.lifts import Lift, LiftFinder
from rolemapper.analysis.prover import Progress
from rolemapper.analysis.reports.who import RoleHolders, WhoReport, describe_holders, later_logins
from rolemapper.analysis.words import user_json
from rolemapper.models.accounts import NativeUser
from rolemapper.models.api_keys import ApiKey
from rolemapper.text.jsontext import Json
from rolemapper.text.plain import as_plain_json


class AllowedAccount(NamedTuple):
    """A native user or an API key that has what was asked about, or may have it."""

    account: NativeUser | ApiKey
    allowance: Allowance

    def to_json(self) -> Json:
        account = self.account
        if isinstance(account, ApiKey):
            return {"type": "apiKey", **account.to_json(), **self.allowance.to_json()}
        return {"type": "user", "name": account.username, "roles": account.roles, **self.allowance.to_json()}


@dataclass(frozen=True)
class AllowedReport(WhoReport):
    """The roles, native users and API keys that have a privilege on an index, or that are administrators."""

    allowances: dict[str, Allowance]  # Why each of the `roles` is listed.
    lifts: dict[str, list[Lift]]  # For a limited role: the other roles that lift its limits for some user.
    lesser_roles: dict[str, list[str]]  # The roles that have only a lesser privilege there, with those privileges.
    unmapped_roles: tuple[str, ...]  # These would be listed, but no mapping gives them.
    undefined_roles: tuple[str, ...]  # These are listed only because their definitions are not known.
    accounts: tuple[AllowedAccount, ...]
    not_read: dict[str, str]
    question: AdminQuestion = field(repr=False)

    @property
    def complete(self) -> bool:
        """Whether everything was read, and it is proved that nobody else has the access."""
        return super().complete and not self.not_read and all(item.allowance.is_decided for item in self.accounts)

    @property
    def users(self) -> tuple[str, ...]:
        """The names of the native and reserved users who have the access. Only a live server has any."""
        return tuple(item.username for item, how in self.accounts if how.through and isinstance(item, NativeUser))

    @property
    def api_keys(self) -> tuple[ApiKey, ...]:
        """The API keys that have the access."""
        return tuple(item for item, how in self.accounts if how.through and isinstance(item, ApiKey))

    def to_json(self) -> Json:
        """Returns what `rolemapper who -o json` prints with `--index` or `--admin`."""
        result = super().to_json()
        for role in result["roles"]:
            role |= self.allowances.get(role["role"], Allowance(None, "some input was not read")).to_json()
            role["liftedBy"] = [
                {"limit": lift.limit, "role": lift.lifter.role, "example": user_json(lift.user)}
                for lift in self.lifts.get(role["role"], ())
            ]
        result |= {"lesserRoles": self.lesser_roles, "unmappedRoles": self.unmapped_roles}
        result |= {"undefinedRoles": self.undefined_roles, "complete": self.complete}
        if self.mapping_set.live:
            result |= {"users": self.users, "apiKeys": [key.to_json() for key in self.api_keys]}
            result |= {"accounts": [item.to_json() for item in self.accounts], "notRead": self.not_read}
        return as_plain_json(result)


def find_who_is_allowed(side: MappingSet, question: AdminQuestion, progress: Progress | None = None) -> AllowedReport:
    """Returns everyone who has what the question is about."""
    grants, catalog = Grants(side.mappings), question.catalog
    doubts = (doubt for doubt in (*side.doubts, *later_logins(side)) if may_allow(doubt, question))
    unread = (*side.gaps, *side.definitions.gaps.values(), *(doubt.as_finding() for doubt in doubts))
    found = list(find_allowed(Reviewer(grants), question, progress))
    held = [(holders, allowance) for holders, allowance in found if holders.ways or holders.doubts]
    allowances = {holders.role: allowance for holders, allowance in held}
    unmapped = (holders.role for holders, how in found if how.through and holders.role not in allowances)
    lifts, lesser = {}, {}
    if isinstance(question, IndexQuestion):
        finder, limited = LiftFinder(grants, catalog), (role for role, how in allowances.items() if how.limits)
        lifts = {role: list(finder.lifts_of(role, question.target.pattern)) for role in limited}
        lesser = dict(find_lesser_roles(grants, question))
    return AllowedReport(
        roles=tuple(_describe(side, *pair, all_read=not unread) for pair in held),
        match_nobody=(),
        add_nothing=(),
        unread=unread,
        mapping_set=side,
        allowances=allowances,
        lifts=lifts,
        lesser_roles={role: names for role, names in lesser.items() if role not in allowances},
        unmapped_roles=tuple(role for role in unmapped if role not in builtin.ROLES),
        undefined_roles=tuple(item.role for item, _ in held if not item.family and catalog.is_missing(item.role)),
        accounts=tuple(find_accounts(side, question)),
        not_read=dict(side.live.not_read) if side.live else {},
        question=question,
    )


def find_accounts(side: MappingSet, question: AdminQuestion) -> Iterator[AllowedAccount]:
    """Yields the native users and the API keys of a live server that have, or may have, what is asked about."""
    by_roles: dict[tuple[str, ...], Allowance | None] = {}
    for user in side.live.users if side.live else ():
        if user.roles not in by_roles:
            by_roles[user.roles] = question.about_roles(*user.roles)
        if allowance := by_roles[user.roles]:
            yield AllowedAccount(user, allowance)
    for key in side.live.api_keys if side.live else ():
        if allowance := question.about_key(key):
            yield AllowedAccount(key, allowance)


def find_lesser_roles(grants: Grants, question: IndexQuestion) -> Iterator[tuple[str, list[str]]]:
    """Yields each role that a mapping may give and that has a lesser privilege there, with those privileges."""
    for role in sorted(question.catalog.names):
        with suppress(Undecided):  # The role is then listed as undecided anyway.
            if (names := question.lesser_privileges(role)) and grants.givers(role):
                yield role, names


def _describe(side: MappingSet, holders: Holders, allowance: Allowance, *, all_read: bool) -> RoleHolders:
    if not allowance.through:  # Somebody has the role, but that is no proof that they have the access.
        doubts = dict.fromkeys((way.mapping for way in holders.ways), allowance.why) | holders.doubts
        holders = Holders(holders.role, [], doubts, holders.family)
    return describe_holders(side, holders, all_read=all_read and not allowance.doubt)
