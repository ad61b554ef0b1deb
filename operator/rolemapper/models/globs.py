"""Patterns of `*` and `?`, matched in time linear in the text."""

import re
from collections.abc import Sequence


def compile_parts(parts: Sequence[str]) -> re.Pattern[str]:
    """`parts` are what stands between the stars, each as a regular expression of fixed length."""
    first, *rest = parts
    # Atomic groups take each part at its first fit, so that nobody's text can cause backtracking.
    middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
    return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""), re.DOTALL)
