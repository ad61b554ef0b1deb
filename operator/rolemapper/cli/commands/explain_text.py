"""Prints the mappings of `rolemapper explain`: in full where they concern the user, and otherwise in one line each."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass

from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.reports.focus import has_hint, named_roles, near_misses, unmet_rule
from rolemapper.analysis.words import describe_rule
from rolemapper.cli.output import say
from rolemapper.evaluator.access import LOCAL, Effect
from rolemapper.evaluator.matching import Verdict
from rolemapper.text.jsontext import quote, shorten
from rolemapper.text.words import count, word

_MARKS = {True: ("✓", "green"), False: ("✗", "red"), None: ("?", "yellow")}
_MOST_UNRELATED_IN_FULL = 3
_LONGEST_CONDITION = 160


@dataclass(frozen=True)
class MappingPrinter:
    """Prints what mappings do for one user."""

    known: MappingSet
    existing_roles: Set[str] | None  # None if no server was asked, or it could not list them.

    def say_near_matches(self, effects: Sequence[Effect]) -> None:
        """Prints a line for each mapping that the user misses only by a likely mistake."""
        for effect in effects:
            if tests := near_misses(effect):
                causes = "; ".join(f"{word(test.field)}: {test.note}" for test in tests)
                say(f"Near match: {word(effect.name)} would give {self._grants(effect)} ({causes}).", "bold yellow")

    def say_mappings(self, effects: Sequence[Effect], *, in_full: bool) -> None:
        """Prints the mappings that apply, then the near matches, and then the rest."""
        unrelated = [] if in_full else [effect for effect in effects if self._is_unrelated(effect)]
        brief = {effect.name for effect in unrelated} if len(unrelated) > _MOST_UNRELATED_IN_FULL else set()
        for effect in sorted((effect for effect in effects if effect.name not in brief), key=_rank):
            say()
            shows_end = effect.roles or self.known.ends.is_overdue(effect.name)
            end = self.known.ends.until(effect.name) if shows_end else ""
            say(f"{word(effect.name)}: {self._summary(effect)}{end}", "bold")
            _say_tree(effect.verdict, 1)
        if brief:
            self._say_briefly(unrelated)

    def _is_unrelated(self, effect: Effect) -> bool:
        verdict = effect.verdict
        is_plain_miss = verdict.matched is False and (verdict.note == LOCAL or not has_hint(verdict))
        return is_plain_miss and not self.known.ends.is_overdue(effect.name)

    def _say_briefly(self, effects: Sequence[Effect]) -> None:
        say()
        mappings = count(len(effects), "mapping")
        if effects[0].verdict.note == LOCAL:
            say(f"{mappings} do not match, since {LOCAL}.", "bold")
            return
        say(f"{mappings} do not match. Each line says what is not true of this user; --role GLOB shows more.", "bold")
        for effect in effects:
            condition = shorten(describe_rule(unmet_rule(effect.verdict)), _LONGEST_CONDITION)
            disabled = "" if effect.enabled else "; disabled"
            say(f"  {word(effect.name)} ({self._grants(effect)}{disabled}): {condition}")

    def _grants(self, effect: Effect) -> str:
        roles = named_roles(effect, self.known.mappings.get(effect.name, {}))
        return self._roles(roles) if roles else "roles from a template"

    def _roles(self, roles: Iterable[str]) -> str:
        existing = self.existing_roles
        marked = (word(role) + ("" if existing is None or role in existing else " (no such role)") for role in roles)
        return ", ".join(marked) or "none"

    def _summary(self, effect: Effect) -> str:
        if not effect.enabled:
            return "disabled"
        if effect.failure:
            return f"fails the login, since {effect.failure}"
        if effect.unknown:
            certain = f"gives {self._roles(effect.roles)}, and its other roles " if effect.roles else ""
            return f"{certain}cannot be known, since {effect.unknown}"
        return f"gives {self._roles(effect.roles)}" if effect.verdict.matched else "does not match"


def _rank(effect: Effect) -> int:
    if effect.enabled and effect.verdict.matched is not False:
        return 0
    return 1 if near_misses(effect) else 2


def _say_tree(verdict: Verdict, depth: int) -> None:
    mark, style = _MARKS[verdict.matched]
    text = verdict.operator
    if verdict.operator == "field":
        actual = (
            quote(verdict.actual) if verdict.actual is not None else "unknown" if verdict.matched is None else "none"
        )
        text = f"{word(verdict.field)}: {quote(verdict.expected)}  (user: {actual})"
    say(f"{'  ' * depth}{mark} {text}" + (f"  <- {verdict.note}" if verdict.note else ""), style)
    for child in verdict.children:
        _say_tree(child, depth + 1)
