"""Text that some other tool was meant to fill in. Elasticsearch takes it as it stands."""

import re

_DOLLAR = r"\$\{[^{}]*+\}|\$\([^()]++\)|<%[^<>]*+>|\{%[^{}]*+\}"
_NAME = r"\$[A-Za-z_]\w*+"
_CAPITALS = r"\$[A-Z][A-Z0-9_]*+\b"
_BRACES = r"\{\{[^{}]*+\}\}"


def find_variable(text: str, *, mustache: bool = False, any_case: bool = True) -> str | None:
    """With `mustache`, braces are the text's own. Without `any_case`, `$name` is taken for part of a name."""
    if "$" not in text and "{" not in text and "<%" not in text:
        return None
    if text.startswith("/") and text.endswith("/"):
        text = text.replace("\\$", "")  # A regular expression's way to say that it means a dollar.
    kinds = [_DOLLAR, _NAME if any_case else _CAPITALS, *([] if mustache else [_BRACES])]
    found = re.search("|".join(kinds), text, re.ASCII)
    return found[0] if found else None
