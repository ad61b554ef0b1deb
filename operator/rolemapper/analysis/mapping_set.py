"""The mappings of one cluster, which every report is about."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from rolemapper.analysis.definitions import RoleDefinitions
from rolemapper.analysis.expirations import Expirations
from rolemapper.analysis.forecast.doubts import Doubt
from rolemapper.analysis.words import explain_command, format_moment
from rolemapper.evaluator.users import User
from rolemapper.models.accounts import LiveFacts
from rolemapper.models.findings import Finding
from rolemapper.models.stored import StoredObject
from rolemapper.models.times import NEVER
from rolemapper.text.jsontext import Json
from rolemapper.text.words import word

if TYPE_CHECKING:
    from rolemapper.analysis.timeline import Timed


class MappingSet(NamedTuple):
    """The mappings that a cluster stores or would store, and the reasons why there may be more."""

    mappings: dict[str, Json]
    gaps: Sequence[Finding] = ()  # The places that were not read, which may define more mappings.
    remarks: Sequence[Finding] = ()  # Errors in mappings whose effect is known all the same.
    places: Mapping[str, str] = {}  # The file and line of each mapping that comes from a file.
    ends: Expirations = Expirations(-NEVER)
    doubts: Sequence[Doubt] = ()  # What else may be stored, because a manifest is held back.
    notes: Sequence[str] = ()  # Why each denied manifest is not written.
    sources: Sequence[str] = ()  # The options with which `explain` reads the same mappings.
    unless: Mapping[str, str] = {}  # For a mapping that a plan removes: in which case it would stay after all.
    definitions: RoleDefinitions = RoleDefinitions()  # What the roles on the same cluster allow.
    live: LiveFacts | None = None  # The users, API keys and aliases, if a server was asked for them.
    waived: Mapping[str, Json] = {}  # The mappings that `--allow-expiring` has left out of `mappings`.

    def timed(self) -> "Timed":
        """Returns the mappings with their deadlines."""
        from rolemapper.analysis.timeline import Timed  # This loads the prover, which most commands do not need.

        return Timed(self.mappings, self.ends.deadlines())

    def with_no_other_roles(self, is_complete: bool) -> "MappingSet":
        """Returns this set, with or without the assumption that a role with no known definition does not exist."""
        return self._replace(definitions=self.definitions._replace(is_complete=is_complete))

    def doubt_about(self, glob: str) -> Doubt | None:
        """Returns a reason why such a role may be given although no mapping here gives it."""
        return next((doubt for doubt in self.doubts if doubt.may_give(glob)), None)

    def located(self, names: Sequence[str]) -> str:
        """Lists these mappings, each with its place and its expiry time."""
        places = (f" ({self.places[name]})" if name in self.places else "" for name in names)
        return ", ".join(word(name) + place + self.ends.until(name) for name, place in zip(names, places, strict=True))

    def explain(self, user: User, since: float | None = None, index: str | None = None) -> str:
        """Returns the shell command that explains this user, at the time `since` and on `index` if given."""
        sources = list(self.sources)
        if since is not None:
            sources = [*(sources[:-2] if sources[-2:-1] == ["--at"] else sources), "--at", format_moment(since)]
        return explain_command(user, [*sources, "--index", index] if index else sources)


def on_server(stored: Mapping[str, StoredObject], at: float) -> MappingSet:
    """Returns the mappings that a server stores, as seen at this time."""
    ends = Expirations(at)
    for name, mapping in stored.items():
        ends.counts(name, mapping.expiry.expires_at, stored=True)
    return MappingSet({name: mapping.fields for name, mapping in stored.items()}, ends=ends)
