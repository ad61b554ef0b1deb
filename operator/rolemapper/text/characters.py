"""Finds characters that are invisible or look like others. They usually come from a wiki, a chat or a PDF."""

import re
import unicodedata
from operator import itemgetter

_BLANK_LETTERS = frozenset("\u034f\u115f\u1160\u2800\u3164\uffa0")
# Part of ordinary spelling in Persian, in the scripts of India, in Japanese and in emoji.
_USUAL_IN_OTHER_SCRIPTS = re.compile("[\u200c\u200d\u3000\ufe00-\ufe0f]")
_PUNCTUATION = dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212", "-") | {
    **dict.fromkeys("\u2018\u2019\u2032", "'"),
    **dict.fromkeys("\u201c\u201d\u201e\u2033", '"'),
    "\u2044": "/",
    "\u2215": "/",
    "\u2217": "*",
    "\u201a": ",",
    "\u037e": ";",
}
_LETTERS = dict(
    zip(
        "\u0430\u0435\u043e\u0440\u0441\u0443\u0445\u0455\u0456\u0458\u04bb\u04cf\u0501\u051b\u051d"
        "\u0405\u0406\u0408\u0410\u0412\u0415\u041a\u041c\u041d\u041e\u0420\u0421\u0422\u0423\u0425"
        "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a5\u03a7"
        "\u03bd\u03bf\u03c1\u0261",
        "aeopcyxsijhldqwSIJABEKMHOPCTYXABEZHIKMNOPTYXvopg",
        strict=True,
    )
)
# These pick the characters that are worth a closer look, which keeps long texts cheap.
_UNUSUAL = re.compile("[^ -~]")
_MARK_OR_BLANK = re.compile(rf"[^ -~\w]|[{''.join(sorted(_BLANK_LETTERS))}]")
_MAY_BE_MIXED = re.compile(f"[\u0400-\u052f{''.join(_LETTERS)}]")
_WORD = re.compile(r"[^\W\d_]+")
_EAST_ASIAN = re.compile("[\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]")


def find_confusable(text: str) -> str | None:
    """Returns a description of the first confusable character and what is wrong with it, or None."""
    if text.isascii() and text.isprintable():
        return None
    return _invisible(text) or _look_alike(text) or _loose_accent(text)


def _name(char: str) -> str:
    name = unicodedata.name(char, {"\n": "line break", "\t": "tab"}.get(char, "a control character"))
    return f"U+{ord(char):04X} ({name.lower()})"


def _invisible(text: str) -> str | None:
    for found in _MARK_OR_BLANK.finditer(text):
        index, char = found.start(), found[0]
        category = unicodedata.category(char)
        if _USUAL_IN_OTHER_SCRIPTS.match(char):
            before, after = text[index - 1 : index], text[index + 1 : index + 2]
            if not before.isascii() and (category == "Mn" or not after.isascii()):
                continue
        elif not (category in ("Cc", "Cf", "Zs", "Zl", "Zp") or char in _BLANK_LETTERS):
            continue
        return f"{_name(char)}, which {'only looks like a space' if category == 'Zs' else 'is invisible'}"
    return None


def _look_alike(text: str) -> str | None:
    wide_is_usual = bool(_EAST_ASIAN.search(text))
    for char in () if wide_is_usual else dict.fromkeys(_UNUSUAL.findall(text)):
        plain = _PUNCTUATION.get(char)
        if unicodedata.decomposition(char).startswith(("<wide>", "<font>")) or "\ufb00" <= char <= "\ufb06":
            plain = unicodedata.normalize("NFKC", char)
        if plain and plain.isascii():
            return f"{_name(char)}, which only looks like {plain}"
    for word in filter(_MAY_BE_MIXED.search, map(itemgetter(0), _WORD.finditer(text))):
        latin, unusual = word.encode("ascii", "ignore").decode(), dict.fromkeys(_UNUSUAL.findall(word))
        foreign = [char for char in unusual if char in _LETTERS]
        others = [c for c in unusual if c not in _LETTERS and not unicodedata.name(c, "").startswith("LATIN")]
        if latin and foreign and not others:
            return f"{_name(foreign[0])}, which only looks like {_LETTERS[foreign[0]]}"
        cyrillic = others and all("\u0400" <= char <= "\u052f" for char in others)
        if cyrillic and len(latin) == 1 and latin[0] in _LETTERS.values():
            return f"{_name(latin[0])}, in a word that is otherwise Cyrillic"
    return None


def _loose_accent(text: str) -> str | None:
    for found in _MARK_OR_BLANK.finditer(text, 1):
        before, char = text[found.start() - 1], found[0]
        if unicodedata.combining(char) and len(joined := unicodedata.normalize("NFC", before + char)) == 1:
            return f"{_name(char)}, which with the letter before it only looks like {joined}"
    return None
