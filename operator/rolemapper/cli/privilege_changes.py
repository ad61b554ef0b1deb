"""Turns the changes of privileges into lines, for `diff` and `plan`."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rolemapper.analysis.changes import Conclusion
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges import builtin
from rolemapper.analysis.privileges.differences import Difference
from rolemapper.analysis.privileges.permissions import Kind
from rolemapper.analysis.reports.diff import AccessChanges
from rolemapper.analysis.reports.privileges import describe_privilege
from rolemapper.analysis.words import describe_user, format_moment
from rolemapper.text.words import count, word

_MOST_SHOWN = 10
_SUMMARIES = {"+": "gained:", "-": "lost:", "?": "undecided:"}


class Line(NamedTuple):
    """One finding in a list of changes. Its sign is `+`, `-` or `?`."""

    sign: str
    verb: str
    about: str
    details: Sequence[str] = ()
    command: str | None = None


def privilege_sections(part: AccessChanges) -> Iterator[tuple[str, list[Line]]]:
    """Yields a heading for each role that changes somebody's privileges, and a line for each example user."""
    sections: dict[tuple[str, ...], list[Line]] = {}
    for sign, differences, has in (("+", part.privileges.gains, part.new), ("-", part.privileges.loses, part.old)):
        groups: dict[object, list[Difference]] = {}
        for item in differences:
            groups.setdefault((item.claim.roles, repr(item.conclusion)), []).append(item)
        for group in groups.values():
            sections.setdefault(group[0].claim.roles, []).append(_line(sign, group, has))
    for role, why in part.privileges.unknown.items():
        sections.setdefault((role,), []).append(Line("?", "undecided:", why))
    summed_up = _built_in_from_templates(part, sections)
    for roles, lines in sorted(sections.items()):
        if summed_up.isdisjoint(roles):
            yield f"Privileges of {' together with '.join(map(word, roles))}", lines
    if summed_up:
        signs = {line.sign for roles, lines in sections.items() if summed_up.intersection(roles) for line in lines}
        about = "a template can give them, and -o json lists their privileges"
        lines = [Line(sign, verb, about) for sign, verb in _SUMMARIES.items() if sign in signs]
        yield f"Privileges of {len(summed_up)} more built-in roles", lines


def _built_in_from_templates(part: AccessChanges, sections: Iterable[tuple[str, ...]]) -> set[str]:
    """Returns the built-in roles that change and that no mapping names, if they are too many to show."""
    mappings = (fields for side in (part.old, part.new) for fields in side.mappings.values())
    named = {role for fields in mappings for role in fields.get("roles", ())}
    found = {role for roles in sections for role in roles if role in builtin.ROLES and role not in named}
    return found if len(found) > _MOST_SHOWN else set()


def _line(sign: str, group: Sequence[Difference], has: MappingSet) -> Line:
    (evidence, doubt, _), verb = group[0].conclusion, "gained by" if sign == "+" else "lost by"
    details = list(dict.fromkeys(describe_privilege(item, is_gain=sign == "+") for item in group))
    if len(details) > _MOST_SHOWN + 1:
        details[_MOST_SHOWN:] = [f"and {len(details) - _MOST_SHOWN} more, which -o json lists"]
    if not evidence:
        return Line("?", f"undecided whether these are {verb} anyone:", doubt or "", details)
    if evidence.through:
        details.append(f"{'through' if sign == '+' else 'had it through'} {has.located(evidence.through)}")
    index = next((item.resource for item in group if item.claim.permission.kind is Kind.INDEX), None)
    command = has.explain(evidence.user, evidence.since, index) if evidence.through and index else None
    if doubt:
        return Line("?", f"perhaps {verb}", _whom(group[0].conclusion), [*details, f"undecided: {doubt}"], command)
    return Line(sign, verb, _whom(group[0].conclusion), details, command)


def _whom(conclusion: Conclusion) -> str:
    assert conclusion.evidence
    user, _, _, since = conclusion.evidence
    return describe_user(user) + ("" if since is None else f", at {format_moment(since)}")


def privileges_headline(parts: Sequence[AccessChanges]) -> str:
    """Sums up the changes of privileges on one or more clusters in a sentence."""
    changes = [change for part in parts for change in part.changed_privileges()]
    totals = {
        "gained": sum(change.gains is not None for change in changes),
        "lost": sum(change.loses is not None for change in changes),
        "undecided": sum(not change.complete for change in changes),
    }
    if counts := [f"{count(total, 'privilege')} {verb}" for verb, total in totals.items() if total]:
        return f"What the roles allow: {', '.join(counts)}."
    return "No user of these mappings gains or loses a privilege."


def privilege_verdicts(parts: Sequence[AccessChanges]) -> Iterator[tuple[str, str]]:
    """Yields a label and a text for each new administrator, and for each denial that is violated."""
    for part in parts:
        for role, why, conclusion in (item for item in part.privileges.admins if not item.conclusion.doubt):
            hint = (
                ""
                if part.privileges.denied_admin or part.allowed
                else " --deny-admin refuses such a change, whatever the role's name."
            )
            whom = _whom(conclusion)
            subject = f"{whom}," if "," in whom else whom
            yield "Warning", f"{subject} becomes an administrator through {word(role)}, which {why}.{hint}"
        for pattern, why in part.privileges.denied_indices.items():
            yield "Denied", f"--deny-index {word(pattern)}: {why.removesuffix('.')}."
        if why := part.privileges.denied_admin or "":
            yield "Denied", f"--deny-admin: {why.removesuffix('.')}."
