"""Splits a script into commands and their words, as sh and bash do."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from rolemapper.inputs.documents import Malformed

MAX_NESTING = 32

_GAP = re.compile(r"(?:[ \t]++|\\\n)*+(?:#.*)?")
_REDIRECT = re.compile(r"([0-9]?)(<<<|<<-|<<|&>>?|>>|[<>]&|>\||[<>](?!\())")
_OPERATOR = re.compile(r"\n|&&|\|\||;;&?|;&|\|&|\([ \t]*\)|[;&|()]")
_PLAIN = {
    "word": re.compile(r"""[^ \t\n;&|()<>\\'"$`]++"""),
    "quotes": re.compile(r'[^\\"$`]++'),
    "document": re.compile(r"[^\\$`]++"),
}
_ESCAPABLE = {"quotes": '\\"$`', "document": "\\$`"}
_VARIABLE = re.compile(r"\$(?:([A-Za-z_]\w*+)|\{([A-Za-z_]\w*+)\})", re.ASCII)
_OPAQUE = re.compile(r"\$[0-9@*#?$!-]|\$\{(?:[^{}]|\{[^{}]*+\})*+\}|\$\(\((?:[^()]|\([^()]*+\))*+\)\)")
_ARITHMETIC = re.compile(r"\(\((?:[^()]|\([^()]*+\))*+\)\)")
_TEST = re.compile(r"\[\[(?=\s)")
_TEST_END, _TEST_OPERATOR = re.compile(r"\]\](?![^\s;&|)])"), re.compile(r"[\n&|()<>]")
_ARRAY, _ARRAY_END, _NEWLINE = re.compile(r"(?<==)\("), re.compile(r"\)"), re.compile(r"\n")
_BEFORE_TEST = ("if", "elif", "while", "until", "then", "else", "do", "{", "!")
_BACKTICKS = re.compile(r"`((?:[^\\`]|\\.)*+)`", re.DOTALL)
_SINGLE = re.compile(r"'([^']*+)'")
_ANSI = re.compile(r"\$'((?:[^\\']|\\.)*+)'", re.DOTALL)
_ANSI_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", "'": "'", '"': '"'}


class Part(NamedTuple):
    """A piece of a word. It is literal text, unless it has a variable or commands, or is opaque."""

    text: str
    quoted: bool
    variable: str | None = None
    commands: "list[Command] | None" = None
    opaque: bool = False  # It is an expansion that is not evaluated, such as `${name%.json}`.
    items: "list[Word] | None" = None  # The items, if this is an array.


Word = list[Part]


@dataclass
class Redirect:
    """A redirection, such as `2>log`, or a here-document."""

    descriptor: str
    operator: str
    word: Word  # The file, or the text of a here-document.


@dataclass
class Command:
    """The words between two operators, including any keywords. There may be none, as before an opening bracket."""

    line: int
    words: list[Word] = field(default_factory=list)
    redirects: list[Redirect] = field(default_factory=list)
    end: str = "\n"  # The operator after it.


def bare(word: Word) -> str | None:
    """Returns the word's text if it is unquoted and literal, as a keyword must be."""
    return word[0].text if len(word) == 1 and word[0] == Part(word[0].text, False) else None


class Parser:
    """Splits the text of a script into commands. Its methods raise `Malformed`."""

    def __init__(self, text: str, line: int = 1, depth: int = 0) -> None:
        self._text, self._at, self._line, self._depth = text, 0, line, depth
        self._here_documents: list[Redirect] = []  # Those whose text starts on the next line.

    def commands(self, *, in_brackets: bool = False) -> list[Command]:
        commands, open_brackets, began = [], 0, self._line
        while self._at < len(self._text):
            commands.append(command := self._command())
            open_brackets += {"(": 1, ")": -1}.get(command.end, 0)
            if in_brackets and open_brackets < 0:
                command.end = "\n"
                return commands
        if in_brackets:
            raise Malformed(began, "a $( is never closed; close it.")
        return commands

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self._text, self._at):
            self._advance(found.end())
        return found

    def _advance(self, to: int) -> None:
        self._line += self._text.count("\n", self._at, to)
        self._at = to

    def _command(self) -> Command:
        self._take(_GAP)
        command = Command(self._line)
        while self._at < len(self._text):
            if redirect := self._take(_REDIRECT):
                self._take(_GAP)
                command.redirects.append(Redirect(redirect[1], redirect[2], self._parts("word")))
                if redirect[2] in ("<<", "<<-"):
                    self._here_documents.append(command.redirects[-1])
            elif arithmetic := self._take(_ARITHMETIC):
                command.words.append([Part(arithmetic[0], True, opaque=True)])
            elif operator := self._take(_OPERATOR):
                command.end = operator[0].replace(" ", "").replace("\t", "")
                if command.end == "\n":
                    self._read_documents()
                break
            elif all(bare(word) in _BEFORE_TEST for word in command.words[:9]) and self._take(_TEST):
                command.words += [[Part("[[", False)], *self._words_until(_TEST_END, _TEST_OPERATOR)]
            else:
                command.words.append(self._parts("word"))
                if self._take(_ARRAY):
                    command.words[-1].append(Part("(...)", True, items=self._words_until(_ARRAY_END, _NEWLINE)))
            self._take(_GAP)
        return command

    def _words_until(self, end: re.Pattern[str], skipped: re.Pattern[str]) -> list[Word]:
        words, line = [], self._line
        while self._take(_GAP) and not self._take(end):
            if not self._take(skipped):
                words.append(self._parts("word"))
                if not words[-1]:
                    raise Malformed(line, "this array or test is never closed; close it.")
        return words

    def _read_documents(self) -> None:
        pending, self._here_documents = self._here_documents, []
        for redirect in pending:
            tabs, line = r"\t*+" if redirect.operator == "<<-" else "", self._line
            delimiter = "".join(part.text for part in redirect.word)
            end = re.compile(rf"^{tabs}{re.escape(delimiter)}(?:\n|\Z)", re.MULTILINE).search(self._text, self._at)
            if not end:
                raise Malformed(line - 1, "this here-document never ends; put its delimiter alone on a line.")
            text = self._text[self._at : end.start()]
            text = re.sub(r"(?m)^\t+", "", text) if tabs else text
            self._advance(end.end())
            literal = any(part.quoted for part in redirect.word)
            redirect.word = [Part(text, True)] if literal else self._inner(text, line)._parts("document")

    def _inner(self, text: str, line: int) -> "Parser":
        if self._depth >= MAX_NESTING:
            raise Malformed(line, f"commands are nested more than {MAX_NESTING} levels deep; flatten them.")
        return Parser(text, line, self._depth + 1)

    def _parts(self, within: str) -> Word:
        parts: Word = []
        quoted = within != "word"
        while char := self._text[self._at : self._at + 1]:
            if plain := self._take(_PLAIN[within]):
                parts.append(Part(plain[0], quoted))
            elif char == "\\":
                parts += self._escape(within)
            elif char in "$`" or (not quoted and self._text.startswith(("<(", ">("), self._at)):
                parts.append(self._expansion(quoted))
            elif not quoted and char in "'\"":
                parts += self._quotation(char)
            else:
                break
        return parts

    def _escape(self, within: str) -> Word:
        char = self._text[self._at + 1 : self._at + 2]
        self._advance(self._at + 1 + len(char))
        if char == "\n":
            return []
        return [Part(char if char and char in _ESCAPABLE.get(within, char) else f"\\{char}", True)]

    def _quotation(self, mark: str) -> Word:
        line = self._line
        if mark == "'" and (single := self._take(_SINGLE)):
            return [Part(single[1], True)]
        self._at += 1
        parts = self._parts("quotes") if mark == '"' else []
        if not self._text.startswith(mark, self._at):
            raise Malformed(line, f"a {mark} is never closed; close it.")
        self._at += 1
        return parts or [Part("", True)]

    def _expansion(self, quoted: bool) -> Part:
        began, line = self._at, self._line
        if variable := self._take(_VARIABLE):
            return Part(variable[0], quoted, variable=variable[1] or variable[2])
        if opaque := self._take(_OPAQUE):
            return Part(opaque[0], quoted, opaque=True)
        if not quoted and (ansi := self._take(_ANSI)):
            if set(re.findall(r"(?s)\\(.)", ansi[1])) - _ANSI_ESCAPES.keys():
                return Part(ansi[0], True, opaque=True)
            return Part(re.sub(r"\\(.)", lambda found: _ANSI_ESCAPES[found[1]], ansi[1]), True)
        if ticks := self._take(_BACKTICKS):
            commands = self._inner(re.sub(r"\\([\\`$])", r"\1", ticks[1]), line).commands()
            return Part("`...`", quoted, commands=commands)
        if self._text.startswith(("$(", "<(", ">("), began):
            inner = self._inner(self._text, line)
            inner._at = began + 2
            commands = inner.commands(in_brackets=True)
            self._advance(inner._at)
            return Part(f"{self._text[began]}(...)", quoted, commands=commands, opaque=self._text[began] != "$")
        unsupported = ("`", "${", "$[") if quoted else ("`", "${", "$[", "$'", '$"')
        if self._text.startswith(unsupported, began):
            raise Malformed(
                line,
                "this expansion is never closed, or is of a kind that is not supported; use a plain $NAME or ${NAME}.",
            )
        self._at += 1
        return Part("$", quoted)
