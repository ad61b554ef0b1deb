"""Follows a script's variables, pipes and files as far as they are certain."""

import re
from itertools import dropwhile
from pathlib import PurePosixPath

from rolemapper.cli.reading.clues import ASK_THE_SERVER, ENDPOINT, ROLE_FILE, find_clue
from rolemapper.cli.reading.documents import Malformed
from rolemapper.cli.reading.found import Found
from rolemapper.cli.reading.replay import Replay
from rolemapper.cli.reading.shell.calls import carry_out
from rolemapper.cli.reading.shell.curl import read_calls
from rolemapper.cli.reading.shell.flow import Setting, Step, exits, steps
from rolemapper.cli.reading.shell.syntax import Command, Parser, Part, Word
from rolemapper.cli.reading.shell.values import first_unknown, unknown, written

MAX_EXPANDED_BYTES = 8 * 2**20

_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)(\[.*\])?(\+?)=", re.ASCII)
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_DECLARING = ("export", "readonly")
_SETTING = ("read", "unset", "for", "select", "local", "declare", "typeset", "let", "getopts", "mapfile", "readarray")
_WRAPPERS = ("$", "sudo", "env", "command", "exec", "timeout", "nohup", "docker", "podman", "kubectl", "oc")
_EDITORS = ("tee", "sed", "yq")
_STANDARD_INPUT = ("-", "/dev/stdin")


def read_script(file: str, text: str) -> list[Found]:
    script = _Script(file)
    try:
        if "\0" in text or "{%" in text.replace("{%{", ""):
            raise Malformed(1, "this is not a plain script; if it is a template, render it first.")
        script.run(Parser(text).commands(), Setting())
    except Malformed as malformed:
        return [Found(f"{file}:{malformed.line}", None, trouble=malformed.text)]
    for unsent in script.unsent.values():
        script.replay.note(unsent)
    return script.replay.found


class _Script:
    def __init__(self, file: str) -> None:
        self.replay = Replay()
        self.unsent: dict[str, Found] = {}  # Files that it writes mappings to, and that no curl has read.
        self._file, self._line, self._expanded = file, 1, 0
        self._variables: dict[str, str] = {}
        self._fickle: set[str] = set()  # Set in a function or a loop, and so perhaps at any later time.
        self._files: dict[str, str] = {}
        self._doubt: str | None = None
        self._era = 0  # In another, the same unknown variable may name another server.

    def run(self, commands: list[Command], outer: Setting) -> str:
        """Returns what they print."""
        printed, output = [], ""
        for step in steps(commands, outer):
            self._line = step.command.line
            if (ends := exits(step)) is True:
                break
            self._doubt = self._doubt or (
                None if ends is False else "under a condition, since the script may end before it"
            )
            output = self._step(step, output if step.after in ("|", "|&") else unknown("standard input"))
            if step.command.end not in ("|", "|&"):
                printed.append(unknown("a condition") if step.setting.doubt else output)
        return "".join(printed)

    def _step(self, step: Step, input: str) -> str:
        words = step.words
        assignments = [word for word in words if _is_assignment(word)]
        if len(assignments) == len(words) or words[0][:1] in ([Part(name, False)] for name in _DECLARING):
            for word in assignments:
                self._assign(word, step)
            words = []
        words = list(dropwhile(_is_assignment, words))  # Those are for this command alone.
        arguments = [field for word in words for field in self._fields(word, step.setting)]
        outputs = []
        for redirect in step.command.redirects:
            text = self._text(redirect.word, step.setting)
            if redirect.operator.startswith("<"):
                input = (
                    self._read(text, input) if redirect.operator == "<" else text + "\n" * (redirect.operator == "<<<")
                )
            elif redirect.descriptor in ("", "1"):
                outputs.append((redirect.operator, text))
        output = self._call(arguments or [":"], input, step.setting)
        for operator, name in outputs:
            self._write(name, self._counted(output), sure=operator == ">" and not step.setting.doubt)
        return "" if outputs else output

    def _call(self, arguments: list[str], input: str, setting: Setting) -> str:
        programs = [PurePosixPath(argument).name for argument in arguments[:30] if len(argument) < 500] or [""]
        if "curl" in programs and programs[0] in ("curl", *_WRAPPERS):
            start = next(index for index, argument in enumerate(arguments) if argument.rpartition("/")[2] == "curl")
            for call in read_calls(arguments[start + 1 :], lambda name: self._send(name, input)):
                for _ in call.urls[1:]:
                    self._counted(call.body)
                era = self._era if any(map(first_unknown, call.urls)) else None
                carry_out(self.replay, self._place, call, setting.doubt or self._doubt, f"{arguments[:start]} {era} ")
        elif (printed := self._print(arguments, input)) is not None:
            return printed
        elif arguments[:-1] in (["read", "-r", "-d", ""], ["read", "-rd", ""], ["read", "-d", "", "-r"]):
            self._set(arguments[-1], input.strip(" \t\n"), setting)
        else:
            self._pass_over(arguments, input)
        return unknown(f"the output of {written(programs[0])}")

    def _print(self, arguments: list[str], input: str) -> str | None:
        program, *rest = arguments
        if program == "cat":
            return "".join(self._read(name, input) for name in rest or ["-"])
        if program == "echo":
            text = " ".join(rest[1:]) if rest[:1] == ["-n"] else " ".join(rest) + "\n"
            # Shells differ over backslashes and options.
            return unknown("echo") + text if re.search(r"\A-|\\[\\abcefnrtv0-9]", text) else text
        if program == "printf" and rest[:1] != ["-v"]:
            plain = len(rest) == 2 and rest[0] in ("%s", "%s\\n")
            return rest[1] + "\n" * (rest[0] != "%s") if plain else unknown("printf") + " ".join(rest)
        return "" if program == ":" else None

    def _pass_over(self, arguments: list[str], input: str) -> None:
        """A command that we do not know may change whatever it is told of."""
        program = arguments[0]
        if program in (".", "source", "eval"):
            self._variables.clear()
        self._era += program in (".", "source", "eval", *_SETTING)
        if program in (*_SETTING, "printf"):
            self._fickle.update(found[0] for argument in arguments[1:] if (found := _NAME.match(argument)))
        if program not in ("set", "sleep", "[", "[[", "test"):
            self._files.clear()
        text = written(" ".join([*arguments, input]))
        if ENDPOINT.search(text) or find_clue(text) or (program in _EDITORS and any(map(ROLE_FILE.search, arguments))):
            self.replay.note(self._unread(f"{written(program)[:40]} is not followed: only curl is"))

    def _assign(self, word: Word, step: Step) -> None:
        found = _ASSIGNMENT.match(word[0].text)
        assert found
        value = self._text([word[0]._replace(text=word[0].text[found.end() :]), *word[1:]], step.setting)
        plain = not (found[2] or found[3] or step.command.end in ("(", "()"))
        self._set(found[1], value if plain else unknown(f"${found[1]}") + value, step.setting)

    def _set(self, name: str, value: str, setting: Setting) -> None:
        self._variables[name] = value
        if setting.doubt or setting.repeats or setting.apart:
            self._fickle.add(name)
            self._era += 1

    def _fields(self, word: Word, setting: Setting) -> list[str]:
        """The shell splits an expansion that is not in quotes."""
        if len(word) == 1 and not word[0].quoted and word[0].variable:
            value = self._expand(word[0], setting)
            if not re.search(r"[][*?]", value) and "IFS" not in self._variables:
                return re.findall("(?:\0[^\0]*\0|[^ \t\n\0])+", value)
        return [self._text(word, setting, splits=True)]

    def _text(self, word: Word, setting: Setting, *, splits: bool = False) -> str:
        pieces = []
        for part in word:
            value = self._expand(part, setting)
            is_split = value is not part.text and re.search(r"\s", re.sub("\0[^\0]*\0", "", value))
            has_braces = value is part.text and re.search(r"\{[^{},]*,|\{\w+\.\.|,[^{},]*\}|^,$", value)
            if splits and not part.quoted and (is_split or has_braces):
                value = unknown(part.text)
            pieces.append(value)
        return "".join(pieces)

    def _expand(self, part: Part, setting: Setting) -> str:
        if part.commands is not None:
            line, printed = self._line, self.run(part.commands, setting._replace(apart=True))
            self._line, value = line, unknown(part.text) if part.opaque else printed.rstrip("\n")
        elif part.variable:
            value = self._variables.get(part.variable) or unknown(part.text)
            if part.variable in self._fickle or setting.repeats:
                # Where it leads is still worth knowing, so that the mapping can be named.
                value = unknown(part.text) + (value if ENDPOINT.search(value) else "")
        else:
            return unknown(part.text) if part.opaque else part.text
        return self._counted(value)

    def _counted(self, value: str) -> str:
        self._expanded += len(value)
        if self._expanded > MAX_EXPANDED_BYTES:
            raise Malformed(
                self._line, f"this script expands to more than {MAX_EXPANDED_BYTES // 2**20} MiB; split it."
            )
        return value

    def _read(self, name: str, input: str) -> str:
        return self._counted(input if name in _STANDARD_INPUT else self._files.get(name, unknown(f"@{name}")))

    def _send(self, name: str, input: str) -> str:
        self.unsent.pop(name, None)
        return self._read(name, input)

    def _write(self, name: str, content: str, *, sure: bool) -> None:
        self._files.pop(name, None)
        if sure and not first_unknown(name):
            self._files[name] = content
        if (
            not name.startswith("/dev/")
            and not name.isdigit()
            and (ROLE_FILE.search(name) or find_clue(written(content)))
        ):
            self.unsent[name] = self._unread("it writes role mappings to a file")

    @property
    def _place(self) -> str:
        return f"{self._file}:{self._line}"

    def _unread(self, cause: str) -> Found:
        return Found(self._place, None, trouble=f"{cause}; {ASK_THE_SERVER}")


def _is_assignment(word: Word) -> bool:
    return bool(word) and word[0] == Part(word[0].text, False) and bool(_ASSIGNMENT.match(word[0].text))
