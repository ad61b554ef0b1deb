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
_FAILURE = re.compile(r"-?(?:[1-9]\d?|1\d\d|255)")


class RunContext(NamedTuple):
    """The circumstances in which a command runs."""

    caveat: str | None = None  # Why it may not run exactly once, as a phrase for a message.
    repeats: bool = False  # It is in a loop or a function, where a later assignment can affect it.
    in_subshell: bool = False  # It may be in one. Any block is, if a pipe follows it.
    opener: str = ""  # The last keyword of the innermost block.

    @property
    def is_plain(self) -> bool:
        """Whether the command runs exactly once, in the script's own shell."""
        return not (self.caveat or self.repeats or self.in_subshell)


class Statement(NamedTuple):
    """A command, with the circumstances in which it runs."""

    command: Command
    words: list[Word]  # Without the keywords before them.
    context: RunContext
    after: str  # The operator before it.


def statements(
    commands: list[Command], outer: RunContext, succeeded: Callable[[], bool] = lambda: False
) -> Iterator[Statement]:
    """Yields each command. `succeeded` says whether the last one is taken to succeed, so that `&&` goes on."""
    blocks, before, may_fail = [outer._replace(opener="")], "\n", False
    pending: str | None = None  # The caveat that the next command gets from what precedes it, such as `||`.
    for command in commands:
        words, end, start = command.words, command.end, 0
        if not (words or command.redirects) and end == "\n" and before != ")":
            continue
        if (before == "case" or before.startswith((";;", ";&"))) and list(map(bare, words)) != ["esac"]:
            yield Statement(command, [[Part("case", False)], *words], blocks[-1], before)  # This is a pattern.
            before = "\n" if end == ")" else "case"
            continue
        pending, keyword = CONDITION if before == ")" else pending, None
        if end == "()" or (words and bare(words[0]) == "function"):
            start = 2 if words and bare(words[0]) == "function" else 1
            yield Statement(command, [[Part("function", False)], *words[:start][-1:]], blocks[-1], before)
            pending, before = FUNCTION, "\n"
            if not words[start:] and end != "(":
                continue
        while keyword not in ("for", "case") and start < len(words) and bare(words[start]) in _KEYWORDS:
            keyword, start = words[start][0].text, start + 1
            pending = _apply_keyword(keyword, blocks, pending, command.line)
            may_fail |= keyword == "!"
        words = words[start - 1 :] if keyword in ("for", "case") else words[start:]
        _check_bracket(words, command)
        in_subshell = blocks[-1].in_subshell or before in PIPES or end in (*PIPES, "&")
        yield Statement(command, words, _inside(blocks[-1], pending)._replace(in_subshell=in_subshell), before)
        may_fail = may_fail or not succeeded()
        if end in ("(", ")") and keyword != "case":
            pending = _apply_keyword(end, blocks, pending, command.line)
        elif end == "||" or (end == "&&" and may_fail):
            pending = CONDITION
        else:
            pending = pending if end in ("&&", *PIPES) else None
        before = "case" if keyword == "case" and end != ")" else end
        may_fail &= end in PIPES
    if len(blocks) > 1:
        raise Malformed(commands[-1].line, f"a block is never closed after its `{blocks[-1].opener}`; close it.")


def exits(statement: Statement) -> bool | None:
    """Returns True if the script ends here, None if it may end here without failing, and otherwise False."""
    name, *status = ["".join(part.text for part in word) for word in statement.words] or [""]
    if name != "exit":
        return False
    if statement.context.in_subshell:
        return None
    if not statement.context.caveat:
        return True
    if status and statement.context.caveat == FUNCTION:
        status[0] = re.sub(r"\$\{\d:-(\d+)\}", r"\1", status[0])
    fails = statement.after == "||" if status in ([], ["$?"]) else _FAILURE.fullmatch(status[0])
    return False if fails else None


def _check_bracket(words: list[Word], command: Command) -> None:
    if command.end in ("(", "()") and words and bare(words[0]) != "case":
        raise Malformed(command.line, "a ( is not expected here; quote it, or start a new line before it.")


def _inside(outer: RunContext, caveat: str | None) -> RunContext:
    caveat = FUNCTION if outer.caveat == FUNCTION else caveat or outer.caveat
    return outer._replace(caveat=caveat, repeats=outer.repeats or caveat in (LOOP, FUNCTION))


def _apply_keyword(keyword: str, blocks: list[RunContext], pending: str | None, line: int) -> str | None:
    """Applies a keyword to the open blocks, and returns why the command after it may not run."""
    if keyword in ("!", "time"):
        return pending
    if keyword in _OPENERS:
        block = _inside(_inside(blocks[-1], pending), _OPENERS[keyword])
        repeats = block.repeats or keyword in ("while", "until")
        blocks.append(RunContext(block.caveat, repeats, block.in_subshell or not block.caveat, keyword))
    elif blocks[-1].opener not in (_BRANCHES | _CLOSERS).get(keyword, ()):
        raise Malformed(line, f"`{keyword}` is not expected here; check the syntax with `bash -n`.")
    elif keyword in _BRANCHES:
        block = _inside(blocks.pop(), LOOP if keyword == "do" else CONDITION)
        blocks.append(block._replace(in_subshell=blocks[-1].in_subshell, opener=keyword))
    else:
        blocks.pop()
        return CONDITION
    return None
