"""Names and numbers as they appear in a sentence."""

import json
import re
from collections.abc import Iterable


def count(number: int, noun: str) -> str:
    """Returns the number with its noun, such as `2 roles`."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    """Returns the names with commas between, or `none`."""
    return ", ".join(map(word, names)) or "none"


def word(name: str) -> str:
    """Returns the name, in quotes if it could be mistaken for two words or for none."""
    plain = re.fullmatch(r"[\w./@:+-]+", name) and name != "none"
    return name if plain else json.dumps(name, ensure_ascii=False)
