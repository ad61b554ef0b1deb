"""Finds text that a person or another tool was meant to fill in. Elasticsearch would take it literally."""

import re

_DOLLAR = r"\$\{[^{}]*+\}|\$\([^()]++\)|<%[^<>]*+>|\{%[^{}]*+\}"
_NAME = r"\$[A-Za-z_]\w*+"
_CAPITALS = r"\$[A-Z][A-Z0-9_]*+\b"
_BRACES = r"\{\{[^{}]*+\}\}"
_PLACEHOLDER_WORD = re.compile(
    r"""(?<![A-Za-z0-9])
    (?: (?i: your[-_.][a-z][\w.-]*+ | (?:change|replace)[-_]?(?:me|this)(?![a-z]) )
      | __[A-Z][A-Z0-9]*+(?:_[A-Z0-9]++)*+__
    )
    | \A(?:TODO|TBD|FIXME|XXX++)\Z""",
    re.ASCII | re.VERBOSE,
)
_BRACKETED_PLACEHOLDER = re.compile(
    r"""<[A-Za-z][\w .-]*+>
    | \A<[A-Za-z][\w.@-]*+>\Z  # After a name, an address in brackets is real.
    | \{[A-Za-z][A-Za-z_.]*+\}
    | \[(?i:your|insert)[ ][\w ]++\]
    | %[A-Z][A-Z_]{2,}+%(?![0-9A-F]{2})  # Two hexadecimal digits would make it part of a URL.
    | @@\w++@@""",
    re.ASCII | re.VERBOSE,
)


def find_variable(text: str, *, mustache: bool = False, any_case: bool = True) -> str | None:
    """Returns the first part of the text that looks like a variable, such as `${NAME}`, or None.

    With `mustache`, double braces are not a variable. Without `any_case`, `$NAME` is a variable but `$name` is not.
    """
    if "$" not in text and "{" not in text and "<%" not in text:
        return None
    if text.startswith("/") and text.endswith("/"):
        text = text.replace("\\$", "")  # In a regular expression, this is a literal dollar sign.
    kinds = [_DOLLAR, _NAME if any_case else _CAPITALS, *([] if mustache else [_BRACES])]
    found = re.search("|".join(kinds), text, re.ASCII)
    return found[0] if found else None


def find_placeholder(text: str) -> str | None:
    """Returns the first part of the text that looks like a placeholder in a guide, such as `<name>` or `YOUR_GROUP`.

    A real name can look like that too, so this is a reason to warn and never to refuse.
    """
    is_regex = text.startswith("/") and text.endswith("/")  # Brackets are part of its syntax.
    found = (None if is_regex else _BRACKETED_PLACEHOLDER.search(text)) or _PLACEHOLDER_WORD.search(text)
    return found[0] if found else None
