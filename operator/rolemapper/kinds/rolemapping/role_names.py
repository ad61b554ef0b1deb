"""Which roles an Elasticsearch lists, and which of them a misspelt name was meant to be."""

import difflib
import re
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from itertools import islice, pairwise

_COMPARED, _LONGEST_COMPARED = 8, 100
_WORD = re.compile(r"[^\W\d_]+|\d+")
_SHORT_WORD, _LONG_WORD = 3, 9


class RoleNames:
    """The names of a cluster's roles."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = frozenset(names)

    def nearest(self, role: str, is_allowed: Callable[[str], bool]) -> str | None:
        """Returns a name of which `role` is a likely typo. There may be thousands, so only a few similar are tried."""
        pairs = _pairs(role)
        ranked = sorted(self._sketches, key=lambda sketch: (sketch[1] ^ pairs).bit_count())
        return _closest(
            role[:_LONGEST_COMPARED], tuple(islice(filter(is_allowed, (name for name, _ in ranked)), _COMPARED))
        )

    @cached_property
    def _sketches(self) -> list[tuple[str, int]]:
        return [(name, _pairs(name)) for name in sorted(self.names)]


def _pairs(name: str) -> int:
    """Returns a number with one bit for each pair of neighbouring characters."""
    text = f" {name[:_LONGEST_COMPARED].lower()} "
    return sum({1 << (31 * ord(first) + ord(second)) % 509 for first, second in pairwise(text)})


@lru_cache(maxsize=1024)
def _closest(role: str, candidates: tuple[str, ...]) -> str | None:
    by_letters = {name[:_LONGEST_COMPARED].lower(): name for name in reversed(candidates)}
    typed = role.lower()
    typos = [name for name in by_letters if _is_typo(typed, name)]
    close = difflib.get_close_matches(typed, typos, n=1, cutoff=0)
    return by_letters[close[0]] if close else None


def _is_typo(typed: str, name: str) -> bool:
    """Returns whether `typed` is a plausible misspelling of `name`.

    The names are compared word by word. Roles of different teams often share most of their letters, as `risk_write` and
    `sre_write` do, and following such a suggestion would grant another team's access.
    """
    typed_words, words = _WORD.findall(typed), _WORD.findall(name)
    if "".join(typed_words) == "".join(words) or sorted(typed_words) == sorted(words):
        return bool(words)
    if len(typed_words) == len(words):
        return all(map(_is_same_word, typed_words, words))
    # A separator is missing or extra too. Once the words are joined, a short one such as the b of team_b would be lost.
    differing = set(typed_words) ^ set(words)
    if any(len(word) < _SHORT_WORD or word.isdigit() for word in differing):
        return False
    return _within_edits("".join(typed_words), "".join(words), 1)


def _is_same_word(one: str, other: str) -> bool:
    """Returns whether two words differ by no more than a slip of the hand, or an ending as in `read` and `reader`."""
    shorter, longer = sorted((one, other), key=len)
    if one == other or len(shorter) < _SHORT_WORD or one.isdigit():
        return one == other
    if longer in (f"{shorter}er", f"{shorter}or"):
        return True
    # Another first letter, or another letter in a short word, usually makes another word: risk and disk, sre and sde.
    if len(one) == len(other) and (one[0] != other[0] or len(one) == _SHORT_WORD):
        return sorted(one) == sorted(other) and _within_edits(one, other, 1)
    return _within_edits(one, other, 2 if len(shorter) >= _LONG_WORD else 1)


def _within_edits(one: str, other: str, edits: int) -> bool:
    """Returns whether so many edits make the texts equal. An edit adds, drops or changes a letter, or swaps two."""
    if one == other or not edits:
        return one == other
    same = 0
    while one[same : same + 1] == other[same : same + 1]:
        same += 1
    one, other = one[same:], other[same:]
    rests = [(one[1:], other), (one, other[1:]), (one[1:], other[1:])]
    if one[:2] == other[:2][::-1]:
        rests.append((one[2:], other[2:]))
    return any(_within_edits(*rest, edits - 1) for rest in rests)
