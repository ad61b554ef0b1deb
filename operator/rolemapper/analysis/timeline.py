"""Compares mappings and checks guarantees at every time from now on, given that some mappings expire.

Mappings only ever end. So the other set covers the least just before a changed mapping's own end, and only those
moments need to be compared.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rolemapper.analysis.changes import Changes, Conclusion, RoleChange, compare
from rolemapper.analysis.grants import Grants
from rolemapper.analysis.guarantees import GuaranteeResult
from rolemapper.analysis.prover import Progress
from rolemapper.analysis.templates import template_of
from rolemapper.models.times import NEVER
from rolemapper.text.jsontext import Json, canonical

MOST_MOMENTS = 24


class Timed(NamedTuple):
    """A set of mappings, with the times at which they expire."""

    mappings: Mapping[str, Json]
    ends: Mapping[str, float]  # A mapping that never expires has no entry.

    def at(self, moment: float) -> dict[str, Json]:
        return {name: fields for name, fields in self.mappings.items() if self.ends.get(name, NEVER) > moment}

    def fragile(self) -> "Timed":
        """Returns the mappings that may fail a login. When one of them ends, its users gain their other roles."""
        mappings = {name: fields for name, fields in self.mappings.items() if _may_fail_logins(fields)}
        return Timed(mappings, {name: end for name, end in self.ends.items() if name in mappings})

    def lasting(self) -> dict[str, float]:
        """Returns the latest end of each distinct mapping, keyed by its content and not by its name."""
        ordered = sorted(self.mappings, key=lambda name: self.ends.get(name, NEVER))
        return {canonical(self.mappings[name]): self.ends.get(name, NEVER) for name in ordered}


def compare_over_time(old: Timed, new: Timed, denied: Sequence[str] = (), progress: Progress | None = None) -> Changes:
    now = compare(old.mappings, new.mappings, denied, progress)
    moments = sorted(set(moments_to_compare(old, new)), reverse=True) if old.ends or new.ends else []
    changes, refused = {change.role: change for change in now.roles}, set(now.denied)
    for moment in sorted(moments[:MOST_MOMENTS]):
        later = compare(old.at(moment), new.at(moment), denied, progress)
        refused.update(later.denied)
        for change in later.roles:
            known = changes.setdefault(change.role, RoleChange(change.role, family=change.family))
            known.gains, known.loses = _add(known.gains, change.gains, moment), _add(known.loses, change.loses, moment)
    roles = [changes[role] for role in sorted(changes)]
    if len(moments) > MOST_MOMENTS:
        doubt = Conclusion(
            doubt=f"changed mappings end at more than {MOST_MOMENTS} different times; compare fewer at once"
        )
        return Changes([RoleChange("*", doubt, doubt, "*"), *roles], list(denied), now.directions)
    return Changes(roles, [glob for glob in denied if glob in refused], now.directions)


def moments_to_compare(old: Timed, new: Timed) -> Iterator[float]:
    """Yields the later times at which somebody's roles may differ in a way that they do not differ now."""
    before, after = old.lasting(), new.lasting()
    if before == after:
        return
    all_ends = sorted({*old.ends.values(), *new.ends.values()})
    for here, lasting, there, theirs in ((new, after, old, before), (old, before, new, after)):
        ending = [(end, there.mappings[name]) for name, end in sorted(there.ends.items(), key=lambda item: item[1])]
        for name, fields in here.mappings.items():
            end = here.ends.get(name, NEVER)
            if theirs.get(text := canonical(fields), -NEVER) < end == lasting[text]:
                covers = [at for at, other in ending if at < end and _may_share_a_role(fields, other)]
                yield from covers[-1:]
            # A mapping that fails logins takes roles away, so users gain roles when it ends. Compare just before and
            # just after that end.
            if end != NEVER and _may_fail_logins(fields):
                index = bisect_left(all_ends, end)
                yield from all_ends[max(index - 1, 0) : index + 1]


def _may_fail_logins(fields: Json) -> bool:
    return any(template_of(item).fails is not False for item in fields.get("role_templates", ()))


def check_over_time(
    timed: Timed, now: Grants, check: Callable[[Grants], GuaranteeResult]
) -> tuple[GuaranteeResult, float | None]:
    """Checks a guarantee now and at every later time. Returns the outcome, and the later time if it needs one."""
    result, moments = check(now), sorted(set(timed.fragile().ends.values()))
    if result.example:
        return result, None
    for moment in moments[-MOST_MOMENTS:]:
        later = check(Grants(timed.at(moment)))
        if later.example:
            return later, moment
        result = result if result.doubt else later
    if len(moments) > MOST_MOMENTS and result.holds:
        return GuaranteeResult(
            doubt=f"mappings that may fail logins end at more than {MOST_MOMENTS} different times"
        ), None
    return result, None


def _may_share_a_role(one: Json, other: Json) -> bool:
    templated = "role_templates" in one or "role_templates" in other
    return templated or not set(one.get("roles", ())).isdisjoint(other.get("roles", ()))


def _add(known: Conclusion, later: Conclusion, moment: float) -> Conclusion:
    shown = [found for found in (known.evidence, *known.more) if found]
    seen = {name for found in shown for name in found.through}
    for found in (later.evidence, *later.more):
        if found and not seen.issuperset(found.through):
            shown.append(found._replace(since=moment))
    return Conclusion(shown[0], None, tuple(shown[1:])) if shown else Conclusion(doubt=known.doubt or later.doubt)
