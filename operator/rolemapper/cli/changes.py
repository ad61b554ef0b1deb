"""Prints changes of access as text or Markdown, for `diff` and `plan`."""

from collections.abc import Iterable, Iterator, Sequence

from rolemapper.analysis.changes import Evidence, RoleChange
from rolemapper.analysis.definitions import DefinitionChange
from rolemapper.analysis.expirations import change_of
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.reports.diff import AccessChanges, denied_in
from rolemapper.analysis.words import describe_user, format_moment, title
from rolemapper.cli.output import code, code_block, say
from rolemapper.cli.privilege_changes import Line, privilege_sections, privilege_verdicts, privileges_headline
from rolemapper.text.words import count, word

_MORE_SHOWN = 4
_STYLES = {"+": "green", "-": "red", "~": "yellow", "?": "yellow"}
_DEFINITION_SIGNS = {"created": "+", "deleted": "-", "changed": "~", "undecided": "?"}


def _lines(part: AccessChanges, change: RoleChange) -> Iterator[Line]:
    for sign, verb, answer, has, lacks in (
        ("+", "gained by", change.gains, part.new, part.old),
        ("-", "lost by", change.loses, part.old, part.new),
    ):
        if answer.evidence:
            shown, rest = (answer.evidence, *answer.more[:_MORE_SHOWN]), answer.more[_MORE_SHOWN:]
            lines = [_line(sign, verb, found, has, lacks) for found in shown]
            if rest:
                names = list(dict.fromkeys(name for found in rest for name in found.through))
                lines.append(Line(sign, f"{verb} others, through", has.located(names)))
            if answer.doubt:
                lines = [line._replace(sign="?", verb=f"perhaps {line.verb}") for line in lines]
            yield from lines
        if answer.doubt and change.gains.doubt != change.loses.doubt:
            yield Line("?", f"undecided whether it is {verb} anyone:", answer.doubt)
    if change.gains.doubt and change.gains.doubt == change.loses.doubt:
        yield Line("?", "undecided:", change.gains.doubt)


def _sections(part: AccessChanges) -> Iterator[tuple[str, Iterable[Line]]]:
    yield from ((title(change.role, change.family), _lines(part, change)) for change in part.roles)
    yield from privilege_sections(part) if _shows_privileges(part) else ()


def _shows_privileges(part: AccessChanges) -> bool:
    """Tells whether to list privileges. For an input of mappings alone, the names of the roles say it all."""
    is_denied = part.privileges.denied_indices or part.privileges.denied_admin
    return bool(part.old.definitions.places or part.new.definitions.places or part.definitions or is_denied)


def say_roles(part: AccessChanges) -> None:
    """Prints each role and privilege that changes, with examples of who gains or loses it."""
    for heading, lines in _sections(part):
        say(heading, "bold")
        for line in lines:
            say(f"  {line.sign} {line.verb} {line.about}", _STYLES[line.sign])
            for detail in (*line.details, *filter(None, [line.command])):
                say(f"      {detail}")
        say()
    if part.definitions:
        say("Role definitions:", "bold")
        for item in part.definitions:
            sign = _DEFINITION_SIGNS[item.change]
            say(f"  {sign} {_describe_definition(item)}", _STYLES[sign])
        say()


def _describe_definition(item: DefinitionChange) -> str:
    place, detail = f" ({item.place})" if item.place else "", f": {item.detail}" if item.detail else ""
    return f"{word(item.role)}{place} is {item.change}{detail}"


def markdown_roles(part: AccessChanges) -> Iterator[str]:
    """Yields the same as `say_roles` prints, as lines of Markdown."""
    for heading, lines in _sections(part):
        yield from ["", f"**{code(heading)}**", ""]
        for line in lines:
            yield f"- {line.verb.capitalize()} " + ", ".join(map(code, (line.about, *line.details)))
            yield from (f"  {text}" for text in (code_block([line.command], "sh") if line.command else ()))
    if part.definitions:
        yield from ["", "**Role definitions**", "", *(f"- {code(_describe_definition(d))}" for d in part.definitions)]


def headline(parts: Sequence[AccessChanges]) -> str:
    """Sums up the changes on one or more clusters in a sentence."""
    changes = [(part, change) for part in parts for change in part.roles]
    if not any(part.has_changes or part.definitions for part in parts):
        return "Nobody's access changes."
    roles = {
        "gained": {change.role for _, change in changes if change.gains.evidence},
        "lost": {change.role for _, change in changes if change.loses.evidence and not change.loses.doubt},
        "undecided": {change.role for part, change in changes if not part.is_complete(change)},
    }
    counts = [f"{count(len(names), 'role')} {verb}" for verb, names in roles.items() if names]
    definitions = [item for part in parts for item in part.definitions]
    for verb, is_decided in (("changed", True), ("undecided", False)):
        if names := {item.role for item in definitions if (item.change != "undecided") == is_decided}:
            counts.append(f"{count(len(names), 'role definition')} {verb}")
    access = [f"Access: {', '.join(counts)}."] if counts else []
    return " ".join([*access, privileges_headline(parts)] if any(map(_shows_privileges, parts)) else access)


def say_verdict(parts: Sequence[AccessChanges]) -> None:
    """Prints the headline, and a line for each denied glob that is violated."""
    say(headline(parts), "bold")
    for glob in denied_in(parts):
        say(f"Denied: someone gains {word(glob)}, or that cannot be ruled out.", "bold red")
    for label, text in dict.fromkeys([*privilege_verdicts(parts), *_allowed_verdicts(parts)]):
        say(f"{label}: {text}", "bold red" if label == "Denied" else "yellow")


def markdown_verdict(parts: Sequence[AccessChanges]) -> Iterator[str]:
    yield f"### {headline(parts)}"
    for glob in denied_in(parts):
        yield from ["", f"**Denied:** someone gains {code(glob)}, or that cannot be ruled out."]
    for label, text in dict.fromkeys([*privilege_verdicts(parts), *_allowed_verdicts(parts)]):
        yield from ["", f"**{label}:** {code(text)}"]


def _allowed_verdicts(parts: Sequence[AccessChanges]) -> Iterator[tuple[str, str]]:
    """Yields a label and a text for each grant that `--allow-expiring` lets pass, and for what would outlast it."""
    for part in parts:
        for name in part.allowed:
            yield "Allowed", f"--allow-expiring permits {part.new.located([name])}."
            expiry = part.new.ends.in_manifests[name]
            if not expiry.end_sessions:
                yield "Warning", f"{word(name)} does not set endSessions, so sessions keep its roles after it ends."
            if not expiry.end_api_keys:
                yield "Warning", f"{word(name)} does not set endApiKeys, so API keys keep its roles after it ends."


def _line(sign: str, verb: str, found: Evidence, has: MappingSet, lacks: MappingSet) -> Line:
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
    return Line(sign, verb, describe_user(found.user) + since, details, has.explain(found.user, found.since))
