"""Works out which commands of a script are sure to run, and to run once."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from rolemapper.inputs.documents import Malformed
from rolemapper.inputs.shell.syntax import Command, Part, Word, bare

LOOP, CONDITION, FUNCTION = "in a loop", "under a condition", "in a function"
PIPES = ("|", "|&")

_OPENERS = {"if": None, "while": None, "until": None, "{": None, "(": None, "for": LOOP, "case": CONDITION}
# Each of these keywords is valid only after one of those that are listed for it.
_BRANCHES = {"then": ("if", "elif"), "elif": ("then",), "else": ("then",), "do": ("while", "until", "for")}
_CLOSERS = {"fi": ("then", "else"), "done": ("do",), "esac": ("case",), "}": ("{",), ")": ("(",)}
_KEYWORDS = {*_OPENERS, *_BRANCHES, *_CLOSERS, "!", "time"}


class Setting(NamedTuple):
    """The circumstances in which a command runs."""

    doubt: str | None = None  # Why it may not run, or may run often.
    repeats: bool = False  # It is in a loop or a function, where a later assignment can affect it.
    apart: bool = False  # It may be in a subshell, as any block is if a pipe follows it.
    opener: str = ""  # The last keyword of the innermost block.


class Step(NamedTuple):
    """A command with its circumstances."""

    command: Command
    words: list[Word]  # Without the keywords before them.
    setting: Setting
    after: str  # The operator before it.


def steps(commands: list[Command], outer: Setting, succeeded: Callable[[], bool] = lambda: False) -> Iterator[Step]:
    """Yield each command. `succeeded` says whether the last one is taken to succeed, so that `&&` goes on."""
    blocks, before, unsure = [outer._replace(opener="")], "\n", False
    chained: str | None = None
    for command in commands:
        words, end, start = command.words, command.end, 0
        if not (words or command.redirects) and end == "\n" and before != ")":
            continue
        if (before == "case" or before.startswith((";;", ";&"))) and list(map(bare, words)) != ["esac"]:
            yield Step(command, [[Part("case", False)], *words], blocks[-1], before)  # A pattern is not a command.
            before = "\n" if end == ")" else "case"
            continue
        chained, keyword = CONDITION if before == ")" else chained, None
        if end == "()" or (words and bare(words[0]) == "function"):
            start = 2 if words and bare(words[0]) == "function" else 1
            yield Step(command, [[Part("function", False)], *words[:start][-1:]], blocks[-1], before)
            chained, before = FUNCTION, "\n"
            if not words[start:] and end != "(":
                continue
        while keyword not in ("for", "case") and start < len(words) and bare(words[start]) in _KEYWORDS:
            keyword, start = words[start][0].text, start + 1
            chained, unsure = _follow(keyword, blocks, chained, command.line), unsure or keyword == "!"
        words = words[start - (keyword in ("for", "case")) :]
        _check_bracket(words, command)
        apart = blocks[-1].apart or before in PIPES or end in (*PIPES, "&")
        yield Step(command, words, _inside(blocks[-1], chained)._replace(apart=apart), before)
        unsure = unsure or not succeeded()
        if end in ("(", ")") and keyword != "case":
            chained = _follow(end, blocks, chained, command.line)
        elif end == "||" or (end == "&&" and unsure):
            chained = CONDITION
        else:
            chained = chained if end in ("&&", *PIPES) else None
        before, unsure = "case" if keyword == "case" and end != ")" else end, unsure and end in PIPES
    if len(blocks) > 1:
        raise Malformed(commands[-1].line, f"a block is never closed after its `{blocks[-1].opener}`; close it.")


def exits(step: Step) -> bool | None:
    """Return True if the script ends here, and None if it may end here without failing."""
    name, *status = ["".join(part.text for part in word) for word in step.words] or [""]
    if name != "exit":
        return False
    if step.setting.apart or not step.setting.doubt:
        return None if step.setting.apart else True
    if status and step.setting.doubt == FUNCTION:
        status[0] = re.sub(r"\$\{\d:-(\d+)\}", r"\1", status[0])
    fails = step.after == "||" if status in ([], ["$?"]) else re.fullmatch(r"-?(?:[1-9]\d?|1\d\d|255)", status[0])
    return False if fails else None


def _check_bracket(words: list[Word], command: Command) -> None:
    if command.end in ("(", "()") and words and bare(words[0]) != "case":
        raise Malformed(command.line, "a ( is not expected here; quote it, or start a new line before it.")


def _inside(outer: Setting, doubt: str | None) -> Setting:
    doubt = FUNCTION if outer.doubt == FUNCTION else doubt or outer.doubt
    return outer._replace(doubt=doubt, repeats=outer.repeats or doubt in (LOOP, FUNCTION))


def _follow(keyword: str, blocks: list[Setting], chained: str | None, line: int) -> str | None:
    """Apply a keyword to the open blocks, and return why the command after it may not run."""
    if keyword in ("!", "time"):
        return chained
    if keyword in _OPENERS:
        block = _inside(_inside(blocks[-1], chained), _OPENERS[keyword])
        repeats = block.repeats or keyword in ("while", "until")
        blocks.append(Setting(block.doubt, repeats, block.apart or not block.doubt, keyword))
    elif blocks[-1].opener not in (_BRANCHES | _CLOSERS).get(keyword, ()):
        raise Malformed(line, f"`{keyword}` is not expected here; check the syntax with `bash -n`.")
    elif keyword in _BRANCHES:
        block = _inside(blocks.pop(), LOOP if keyword == "do" else CONDITION)
        blocks.append(block._replace(apart=blocks[-1].apart, opener=keyword))
    else:
        blocks.pop()
        return CONDITION
    return None
