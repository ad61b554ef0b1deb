"""Which commands of a script are sure to run, and to run once."""

from collections.abc import Iterator
from typing import NamedTuple

from rolemapper.cli.reading.shell.syntax import Command, Word, bare

_TESTS = ("[", "[[", "test", "false", "grep")
_LOOP, _CONDITION, _FUNCTION = "in a loop", "under a condition", "in a function"


class Setting(NamedTuple):
    doubt: str | None = None  # Why it may not run, or may run often.
    repeats: bool = False  # It does run, but again and again, as the test of a loop does.
    apart: bool = False  # In a subshell, whose variables do not last.
    opener: str = ""


class Step(NamedTuple):
    command: Command
    words: list[Word]  # Without the keywords before them.
    setting: Setting
    after: str  # The operator before it.


def steps(commands: list[Command], outer: Setting) -> Iterator[Step]:
    """A chain of && counts as sure, like a script that ends at the first failure, unless it starts with a test."""
    blocks, before = [outer._replace(opener="")], "\n"
    chained: str | None = None
    for command in commands:
        opened, start = len(blocks), 0
        while start < len(command.words) and _follow(bare(command.words[start]), blocks, chained):
            start += 1
        words = command.words[start:]
        name = bare(words[0]) if words else None
        if name in ("for", "select", "case"):
            blocks.append(blocks[-1]._replace(doubt=_CONDITION if name == "case" else _LOOP, opener=name))
        setting = blocks[-1]._replace(doubt=blocks[-1].doubt or chained)
        piped = before in ("|", "|&")
        if name == "function" or command.end == "()":
            chained = _FUNCTION if name == "function" or not str(name).endswith("=") else None
            if name == "function" and "{" in map(bare, words):
                blocks.append(setting._replace(doubt=_FUNCTION, opener="{"))
                words, chained = words[list(map(bare, words)).index("{") + 1 :], None
                setting = blocks[-1]
        elif words or command.redirects or len(blocks) != opened or command.end != "\n":
            chained = _chain(chained, name, command.end)
        _bracket(command.end, blocks, setting)
        if words or command.redirects:
            apart = setting.apart or piped or command.end in ("|", "|&", "&")
            yield Step(command, words, setting._replace(apart=apart), before)
        if command.words or command.redirects or command.end != "\n":
            before = command.end


def exits(step: Step) -> bool | None:
    """True if the script ends here, and None if it may. One that ends in failure is not reckoned with."""
    words = list(map(bare, step.words))
    if words[:1] != ["exit"] or step.setting.apart or step.setting.doubt == _FUNCTION:
        return False
    if not step.setting.doubt:
        return True
    return None if words[1:] == ["0"] or (not words[1:] and step.after != "||") else False


def _follow(keyword: str | None, blocks: list[Setting], chained: str | None) -> bool:
    top = blocks[-1]
    if keyword in ("if", "while", "until", "{"):
        repeats = top.repeats or keyword in ("while", "until")
        blocks.append(top._replace(doubt=top.doubt or chained, repeats=repeats, opener=keyword))
    elif keyword in ("then", "elif", "else", "do"):
        blocks[-1] = top._replace(doubt=top.doubt or (_LOOP if keyword == "do" else _CONDITION))
    elif keyword in ("fi", "done", "esac", "}"):
        if len(blocks) > 1:
            blocks.pop()
    else:
        return keyword in ("!", "time")
    return True


def _chain(chained: str | None, name: str | None, end: str) -> str | None:
    if end == "||" or (end == "&&" and (name in _TESTS or name is None)):
        return _CONDITION
    return chained if end in ("&&", "|", "|&") else None


def _bracket(end: str, blocks: list[Setting], setting: Setting) -> None:
    """In a `case`, a bracket closes without having opened."""
    if end == "(":
        blocks.append(setting._replace(apart=True, opener="("))
    elif end == ")" and blocks[-1].opener == "(":
        blocks.pop()
