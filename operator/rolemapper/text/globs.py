"""Patterns of `*` and `?`, matched in time linear in the text."""

import re
from collections.abc import Sequence
from functools import lru_cache


def compile_parts(parts: Sequence[str]) -> re.Pattern[str]:
    """Compiles a pattern from the parts between its stars. Each part is a regular expression of fixed length."""
    first, *rest = parts
    # Atomic groups take each part at its first fit, so that nobody's text can cause backtracking.
    middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
    return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""), re.DOTALL)


@lru_cache(maxsize=4096)
def compile_glob(pattern: str) -> re.Pattern[str]:
    """Compiles a glob. Unlike in fnmatch, brackets are ordinary characters, as they are in role and mapping names."""
    return compile_parts([".".join(map(re.escape, part.split("?"))) for part in pattern.split("*")])


def globs_overlap(one: str, other: str) -> bool:
    """Returns whether some text matches both patterns."""
    start = (0, 0)
    seen, pending = {start}, [start]
    while pending:
        here, there = pending.pop()
        ours, theirs = one[here : here + 1], other[there : there + 1]
        steps = []
        if "*" in (ours, theirs):  # A star ends, or takes the other pattern's next character.
            steps += [(here + len(ours), there), (here, there + len(theirs))]
        elif ours and theirs and (ours == theirs or "?" in (ours, theirs)):
            steps.append((here + 1, there + 1))
        pending += [step for step in steps if step not in seen]
        seen.update(steps)
    return (len(one), len(other)) in seen
