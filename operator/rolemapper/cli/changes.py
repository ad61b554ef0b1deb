"""Changes of access, as `diff` and `plan` show them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rolemapper.analysis.changes import Answer, Change, Evidence
from rolemapper.analysis.timeline import Timed, compare_over_time
from rolemapper.cli.ends import Ends, change_of
from rolemapper.cli.output import code, code_block, count, progress, remark, say, word
from rolemapper.cli.reading.documents import Finding
from rolemapper.cli.scope import Known
from rolemapper.cli.words import describe_user, explain_command, is_slip, user_json
from rolemapper.evaluator.users import User
from rolemapper.models.cautions import Code
from rolemapper.models.globs import compile_glob
from rolemapper.models.jsontext import Json
from rolemapper.models.status import timestamp
from rolemapper.models.times import NEVER

_MORE_SHOWN = 4
_LAST_SECOND = 253_402_300_799  # Of the year 9999, which an offset can pass.
_STYLES = {"+": "green", "-": "red", "?": "yellow"}


class Side(NamedTuple):
    mappings: Mapping[str, Json]
    places: Mapping[str, str]  # Of those mappings that come from a file.
    sources: Sequence[str]  # The options with which `explain` reads the same.
    gaps: Sequence[Finding] = ()
    ends: Ends = Ends(-NEVER)

    @classmethod
    def of(cls, known: Known, sources: Sequence[str]) -> "Side":
        return cls(known.mappings, known.places, sources, known.gaps, known.ends)

    def located(self, names: Sequence[str]) -> str:
        places = (f" ({self.places[name]})" if name in self.places else "" for name in names)
        return ", ".join(word(name) + place + self.ends.until(name) for name, place in zip(names, places, strict=True))

    def explain(self, user: User, since: float | None = None) -> str:
        sources = list(self.sources)
        if since is not None:
            sources = [*(sources[:-2] if sources[-2:-1] == ["--at"] else sources), "--at", _moment(since)]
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
    roles: list[Change]
    denied: list[str]

    @classmethod
    def between(cls, old: Side, new: Side, denied: Sequence[str]) -> "AccessChanges":
        for glob in denied:
            _warn_of_idle(glob, sorted({role for fields in new.mappings.values() for role in fields.get("roles", ())}))
        with progress("Comparing") as report:
            before, after = (Timed(side.mappings, side.ends.deadlines()) for side in (old, new))
            changes = compare_over_time(before, after, denied, report)
        if not (gaps := [*old.gaps, *new.gaps]):
            return cls(old, new, changes.roles, changes.denied)
        doubt = Answer(doubt="; ".join(dict.fromkeys(f"{gap.file}:{gap.line}: {gap.message}" for gap in gaps)))
        return cls(old, new, [Change("*", doubt, doubt, "*"), *changes.roles], list(denied))

    def _is_complete(self, change: Change) -> bool:
        return not (change.gains.doubt or change.loses.doubt or self.old.gaps or self.new.gaps)

    @property
    def headline(self) -> str:
        if not self.roles:
            return "Nobody's access changes."
        counts = {
            "gained": sum(bool(change.gains.evidence) for change in self.roles),
            "lost": sum(bool(change.loses.evidence) for change in self.roles),
            "undecided": sum(not self._is_complete(change) for change in self.roles),
        }
        parts = [f"{count(number, 'role')} {verb}" for verb, number in counts.items() if number]
        return f"Access: {', '.join(parts)}."

    def to_json(self) -> list[Json]:
        return [
            {
                "role": change.role,
                "gains": user_json(change.gains.evidence.user) if change.gains.evidence else None,
                "loses": user_json(change.loses.evidence.user) if change.loses.evidence else None,
                "complete": self._is_complete(change),
                "standsFor": change.family,
                "gainedThrough": _through(change.gains, self.new),
                "lostFrom": _through(change.loses, self.old),
                "undecided": list(dict.fromkeys(filter(None, (change.gains.doubt, change.loses.doubt)))),
            }
            for change in self.roles
        ]

    def _lines(self, change: Change) -> Iterator[_Line]:
        for sign, verb, answer, has, lacks in (
            ("+", "gained by", change.gains, self.new, self.old),
            ("-", "lost by", change.loses, self.old, self.new),
        ):
            if answer.evidence:
                shown, rest = (answer.evidence, *answer.more[:_MORE_SHOWN]), answer.more[_MORE_SHOWN:]
                yield from (_line(sign, verb, found, has, lacks) for found in shown)
                if rest:
                    names = list(dict.fromkeys(name for found in rest for name in found.through))
                    yield _Line(sign, f"{verb} others, through", has.located(names))
            elif answer.doubt and change.gains.doubt != change.loses.doubt:
                yield _Line("?", f"undecided whether it is {verb} anyone:", answer.doubt)
        if change.gains.doubt and change.gains.doubt == change.loses.doubt:
            yield _Line("?", "undecided:", change.gains.doubt)

    def say(self) -> None:
        for change in self.roles:
            say(title(change.role, change.family), "bold")
            for line in self._lines(change):
                say(f"  {line.sign} {line.verb} {line.about}", _STYLES[line.sign])
                for detail in (*line.details, *filter(None, [line.command])):
                    say(f"      {detail}")
            say()
        say(self.headline, "bold")
        for glob in self.denied:
            say(f"Denied: someone gains {word(glob)}, or that cannot be ruled out.", "bold red")

    def markdown(self) -> Iterator[str]:
        yield f"### {self.headline}"
        for glob in self.denied:
            yield from ["", f"**Denied:** someone gains {code(glob)}, or that cannot be ruled out."]
        for change in self.roles:
            yield from ["", f"**{code(title(change.role, change.family))}**", ""]
            for line in self._lines(change):
                yield f"- {line.verb.capitalize()} " + ", ".join(map(code, (line.about, *line.details)))
                yield from (f"  {text}" for text in (code_block([line.command], "sh") if line.command else ()))


def _line(sign: str, verb: str, found: Evidence, has: Side, lacks: Side) -> _Line:
    details = [f"{'through' if sign == '+' else 'had it through'} {has.located(found.through)}"]
    if found.failing:
        details.append(f"the login {'failed' if sign == '+' else 'fails'} in {lacks.located(found.failing)}")
    elif sign == "-" and (kept := [name for name in found.through if name in lacks.places]):
        details.append(f"which is now {lacks.located(kept)}")
    old, new = (lacks, has) if sign == "+" else (has, lacks)
    for name in (name for name in found.through if name in lacks.mappings):
        if change := change_of(name, old.ends.times, new.ends.times):
            details.append(f"{word(name)} is {change}")
    since = "" if found.since is None else f", at {_moment(found.since)}"
    return _Line(sign, verb, describe_user(found.user) + since, details, has.explain(found.user, found.since))


def _moment(at: float) -> str:
    return timestamp(min(math.ceil(at), _LAST_SECOND))


def _warn_of_idle(glob: str, granted: Sequence[str]) -> None:
    if not any(map(compile_glob(glob).fullmatch, granted)):
        namesake = next((role for role in granted if is_slip(glob, role) or role in glob.split(",")), None)
        if namesake is not None:
            text = f"--deny-gain: no mapping gives {word(glob)}, but one gives {word(namesake)}; check it."
            remark(f"warning: {Code.MISSPELT_NEVER.after(text)}")


def title(role: str, family: str | None) -> str:
    if family is None:
        return word(role)
    others = "any role" if family == "*" else f"roles like {word(family)}"
    return others if family == role else f"{others}, such as {word(role)}"


def _through(answer: Answer, side: Side) -> list[Json]:
    examples = {name: found for found in filter(None, (answer.evidence, *answer.more)) for name in found.through}
    return [
        {
            "mapping": name,
            "place": side.places.get(name),
            "example": user_json(found.user),
            "at": None if found.since is None else _moment(found.since),
            **side.ends.to_json(name),
        }
        for name, found in examples.items()
    ]
