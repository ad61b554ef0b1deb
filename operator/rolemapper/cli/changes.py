"""Changes of access, as `diff` and `plan` show them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rolemapper.analysis.changes import Conclusion, Evidence, RoleChange
from rolemapper.analysis.roles import is_glob
from rolemapper.analysis.timeline import Timed, compare_over_time
from rolemapper.cli.ends import Expirations, change_of
from rolemapper.cli.forecast.doubts import Doubt
from rolemapper.cli.output import code, code_block, count, progress, say, word
from rolemapper.cli.scope import Known
from rolemapper.cli.words import describe_user, explain_command, user_json
from rolemapper.evaluator.users import User
from rolemapper.inputs.documents import Finding
from rolemapper.models.status import timestamp
from rolemapper.models.times import NEVER
from rolemapper.text.globs import globs_overlap
from rolemapper.text.jsontext import Json

_MORE_SHOWN = 4
_LAST_SECOND = 253_402_300_799  # Of the year 9999, which an offset can pass.
_STYLES = {"+": "green", "-": "red", "?": "yellow"}


class Side(NamedTuple):
    mappings: Mapping[str, Json]
    places: Mapping[str, str]  # Of those mappings that come from a file.
    sources: Sequence[str]  # The options with which `explain` reads the same.
    gaps: Sequence[Finding] = ()
    ends: Expirations = Expirations(-NEVER)
    doubts: Sequence[Doubt] = ()
    unless: Mapping[str, str] = {}  # For a mapping that the other side lacks: in which case it would stay after all.

    @classmethod
    def of(cls, known: Known, sources: Sequence[str]) -> "Side":
        return cls(known.mappings, known.places, sources, known.gaps, known.ends, known.doubts)

    def timed(self) -> Timed:
        return Timed(self.mappings, self.ends.deadlines())

    def doubt_about(self, glob: str) -> Doubt | None:
        """Returns a reason why such a role may be given although no mapping here gives it."""
        return next((doubt for doubt in self.doubts if doubt.may_give(glob)), None)

    def located(self, names: Sequence[str]) -> str:
        places = (f" ({self.places[name]})" if name in self.places else "" for name in names)
        return ", ".join(word(name) + place + self.ends.until(name) for name, place in zip(names, places, strict=True))

    def explain(self, user: User, since: float | None = None) -> str:
        sources = list(self.sources)
        if since is not None:
            sources = [*(sources[:-2] if sources[-2:-1] == ["--at"] else sources), "--at", format_moment(since)]
        return explain_command(user, sources)


class _Line(NamedTuple):
    sign: str
    verb: str
    about: str
    details: Sequence[str] = ()
    command: str | None = None


@dataclass(frozen=True)
class AccessChanges:
    old: Side
    new: Side
    roles: list[RoleChange]
    denied: list[str]

    @classmethod
    def between(cls, old: Side, new: Side, denied: Sequence[str]) -> "AccessChanges":
        with progress("Comparing") as report:
            changes = compare_over_time(old.timed(), new.timed(), denied, report)
        roles, may_gain = _add_doubts(changes.roles, old, new)
        if gaps := [*old.gaps, *new.gaps]:
            doubt = Conclusion(doubt="; ".join(dict.fromkeys(f"{gap.file}:{gap.line}: {gap.message}" for gap in gaps)))
            return cls(old, new, [RoleChange("*", doubt, doubt, "*"), *roles], list(denied))
        refused = [glob for glob in denied if glob in changes.denied or any(globs_overlap(glob, r) for r in may_gain)]
        return cls(old, new, roles, refused)

    def is_complete(self, change: RoleChange) -> bool:
        return not (change.gains.doubt or change.loses.doubt or self.old.gaps or self.new.gaps)

    @property
    def headline(self) -> str:
        return headline([self])

    def to_json(self) -> list[Json]:
        return [
            {
                "role": change.role,
                "gains": user_json(change.gains.evidence.user) if change.gains.evidence else None,
                "loses": user_json(change.loses.evidence.user) if change.loses.evidence else None,
                "complete": self.is_complete(change),
                "standsFor": change.family,
                "gainedThrough": _through(change.gains, self.new),
                "lostFrom": _through(change.loses, self.old),
                "undecided": list(dict.fromkeys(filter(None, (change.gains.doubt, change.loses.doubt)))),
            }
            for change in self.roles
        ]

    def _lines(self, change: RoleChange) -> Iterator[_Line]:
        for sign, verb, answer, has, lacks in (
            ("+", "gained by", change.gains, self.new, self.old),
            ("-", "lost by", change.loses, self.old, self.new),
        ):
            if answer.evidence:
                shown, rest = (answer.evidence, *answer.more[:_MORE_SHOWN]), answer.more[_MORE_SHOWN:]
                lines = [_line(sign, verb, found, has, lacks) for found in shown]
                if rest:
                    names = list(dict.fromkeys(name for found in rest for name in found.through))
                    lines.append(_Line(sign, f"{verb} others, through", has.located(names)))
                if answer.doubt:
                    lines = [line._replace(sign="?", verb=f"perhaps {line.verb}") for line in lines]
                yield from lines
            if answer.doubt and change.gains.doubt != change.loses.doubt:
                yield _Line("?", f"undecided whether it is {verb} anyone:", answer.doubt)
        if change.gains.doubt and change.gains.doubt == change.loses.doubt:
            yield _Line("?", "undecided:", change.gains.doubt)

    def say(self) -> None:
        self.say_roles()
        say_verdict([self])

    def say_roles(self) -> None:
        for change in self.roles:
            say(title(change.role, change.family), "bold")
            for line in self._lines(change):
                say(f"  {line.sign} {line.verb} {line.about}", _STYLES[line.sign])
                for detail in (*line.details, *filter(None, [line.command])):
                    say(f"      {detail}")
            say()

    def markdown(self) -> Iterator[str]:
        yield from markdown_verdict([self])
        yield from self.markdown_roles()

    def markdown_roles(self) -> Iterator[str]:
        for change in self.roles:
            yield from ["", f"**{code(title(change.role, change.family))}**", ""]
            for line in self._lines(change):
                yield f"- {line.verb.capitalize()} " + ", ".join(map(code, (line.about, *line.details)))
                yield from (f"  {text}" for text in (code_block([line.command], "sh") if line.command else ()))


def _add_doubts(proved: Sequence[RoleChange], old: Side, new: Side) -> tuple[list[RoleChange], list[str]]:
    """Returns the changes with what the doubts leave undecided, and globs for the roles that may be gained."""
    changes = {change.role: change for change in proved}
    added: dict[str, RoleChange] = {}
    for change in proved:
        if change.loses.evidence and (doubt := new.doubt_about(change.role)):
            change.loses = change.loses._replace(doubt=str(doubt))
    gained, lost = ([doubt for doubt in side.doubts if doubt.is_change] for side in (new, old))
    if new.doubts and old.timed().fragile().lasting() != new.timed().fragile().lasting():
        # Whose login fails has changed, and with it who gets the roles of a mapping that is not known.
        gained, lost = list(new.doubts), [*lost, *new.doubts]
    for key, doubts in (("gains", gained), ("loses", lost)):
        for doubt in doubts:
            for role in doubt.roles:
                change = changes.get(role) or added.setdefault(
                    role, RoleChange(role, family=role if is_glob(role) else None)
                )
                if not any(getattr(change, key)):
                    setattr(change, key, Conclusion(doubt=str(doubt)))
    merged = sorted([*proved, *added.values()], key=lambda change: change.role)
    return merged, [role for doubt in gained for role in doubt.roles]


def headline(parts: Sequence[AccessChanges]) -> str:
    """Sums up the changes on one or more clusters in a sentence."""
    changes = [(part, change) for part in parts for change in part.roles]
    if not changes:
        return "Nobody's access changes."
    roles = {
        "gained": {change.role for _, change in changes if change.gains.evidence},
        "lost": {change.role for _, change in changes if change.loses.evidence and not change.loses.doubt},
        "undecided": {change.role for part, change in changes if not part.is_complete(change)},
    }
    counts = [f"{count(len(names), 'role')} {verb}" for verb, names in roles.items() if names]
    return f"Access: {', '.join(counts)}."


def denied_in(parts: Sequence[AccessChanges]) -> list[str]:
    return list(dict.fromkeys(glob for part in parts for glob in part.denied))


def say_verdict(parts: Sequence[AccessChanges]) -> None:
    say(headline(parts), "bold")
    for glob in denied_in(parts):
        say(f"Denied: someone gains {word(glob)}, or that cannot be ruled out.", "bold red")


def markdown_verdict(parts: Sequence[AccessChanges]) -> Iterator[str]:
    yield f"### {headline(parts)}"
    for glob in denied_in(parts):
        yield from ["", f"**Denied:** someone gains {code(glob)}, or that cannot be ruled out."]


def _line(sign: str, verb: str, found: Evidence, has: Side, lacks: Side) -> _Line:
    details = [f"{'through' if sign == '+' else 'had it through'} {has.located(found.through)}"]
    if found.failing:
        details.append(f"the login {'failed' if sign == '+' else 'fails'} in {lacks.located(found.failing)}")
    elif sign == "-" and (kept := [name for name in found.through if name in lacks.places]):
        details.append(f"which is now {lacks.located(kept)}")
    details += [f"unless {has.unless[name]}" for name in found.through if name in has.unless]
    old, new = (lacks, has) if sign == "+" else (has, lacks)
    for name in (name for name in found.through if name in lacks.mappings):
        if change := change_of(name, old.ends.times, new.ends.times):
            details.append(f"{word(name)} is {change}")
    since = "" if found.since is None else f", at {format_moment(found.since)}"
    return _Line(sign, verb, describe_user(found.user) + since, details, has.explain(found.user, found.since))


def format_moment(at: float) -> str:
    return timestamp(min(math.ceil(at), _LAST_SECOND))


def title(role: str, family: str | None) -> str:
    if family is None:
        return word(role)
    others = "any role" if family == "*" else f"roles like {word(family)}"
    return others if family == role else f"{others}, such as {word(role)}"


def _through(answer: Conclusion, side: Side) -> list[Json]:
    examples = {name: found for found in filter(None, (answer.evidence, *answer.more)) for name in found.through}
    return [
        {
            "mapping": name,
            "place": side.places.get(name),
            "example": user_json(found.user),
            "at": None if found.since is None else format_moment(found.since),
            "unless": side.unless.get(name),
            **side.ends.to_json(name),
        }
        for name, found in examples.items()
    ]
