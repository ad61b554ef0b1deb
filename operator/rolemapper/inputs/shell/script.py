"""Follows a script's variables, pipes and files, as far as the script keeps to a list of known constructs.

Another program cannot change the shell's variables, or which command runs next. The shell's own commands can, so each
of those must be listed here. After one that is not listed, no call is taken as certain.
"""

import re
from collections import Counter
from itertools import count, takewhile

from rolemapper.inputs.clues import ASK_THE_SERVER, ENDPOINT, ROLE_FILE, find_clue
from rolemapper.inputs.documents import Malformed
from rolemapper.inputs.foreign import ForeignMapping, unread_at
from rolemapper.inputs.replay import WRITES, Replay
from rolemapper.inputs.shell.curl import carry_out, read_calls
from rolemapper.inputs.shell.flow import FUNCTION, PIPES, RunContext, Statement, exits, statements
from rolemapper.inputs.shell.syntax import Command, Parser, Part, Word, bare
from rolemapper.inputs.shell.values import first_unknown, masked, unknown, written

MAX_EXPANDED_BYTES = 8 * 2**20

# Bash's own commands, apart from those that can only print, test or change the folder, as a program can.
_BUILTIN = re.compile(
    r"\.|alias|bind|break|builtin|command|comp(?:gen|lete|opt)|continue|coproc|declare|enable|eval|exec|exit|export|fc"
    r"|getopts|hash|history|jobs|kill|let|local|logout|mapfile|printf|read|readarray|readonly|return|select|set|shift"
    r"|shopt|source|suspend|trap|typeset|ulimit|unalias|unset|false|for|[^/]*\0[^/]*"
)
# These uses of them are followed. Each is matched against the whole command.
_LISTED = re.compile(
    r"set(?: [-+][aeEfmuvx]*+(?:o (?:allexport|errexit|errtrace|history|nounset|pipefail|xtrace))?)*+(?: -- .*)?"
    r"|shopt -[su](?: (?:inherit_errexit|extglob|globstar|dotglob|nocaseglob|nocasematch|checkwinsize|histappend))++"
    r"|hash(?: -r| \w[\w.-]*+)*+|jobs(?: -[lprs]++)*+|kill -0 .*"
    r"|ulimit -[SH]?(?:[acl](?: \w++)?|[nsu](?: unlimited| \d{4,}+)?)"
    r"|\0\$\{\w++:[-=](?:kubectl|oc|helm|docker|podman|jq)\}[^\0]*+\0 .*"
    r"|exec|command -[vV] .*|shift.*|(?:read|unset|getopts|mapfile|readarray|for) .*|read",
    re.DOTALL,
)
_DECLARING = ("export", "readonly", "local", "declare")
_SUCCEEDING = (":", "true", "echo", "printf", "cat", "cd", "mkdir", "rm", "sleep", "set", "shift")
_CURL = re.compile(
    r"(?:exec )?"
    r"(?:(?:\$|sudo|env|command|nohup|timeout \w+) )*+(?P<remote>(?:docker|podman|docker[ -]compose) exec"
    r"(?: -[itT]+| (?:-u |--user[ =])\S+)* [^- ]\S* "
    r"|(?:kubectl|oc) (?:\S+ ){0,9}?exec (?:\S+ ){0,9}?-- )?(?:\S*/)?curl "
)
_CURL_IN_TEXT = re.compile(r"\bcurl +[-\"$]")
_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*+)(\[[^]]*+\])?(\+?)=", re.ASCII)
_NAME = re.compile(r"[A-Za-z_]\w*+", re.ASCII)
_SET_BY_THE_SHELL = re.compile(
    r"_|BASH\w*|S?RANDOM|SECONDS|EPOCH\w+|LINENO|E?UID|PPID|GROUPS|(?:OLD)?PWD|REPLY|OPT\w{3}"
)
_SETS_FLAG = r"(?:\A#!\S++|\bset)(?: ++[-+]?\w++){0,6}? ++-\w{0,9}"
_API = re.compile(rf"{ENDPOINT.pattern}|role_mapping/")  # A function may add the start of the path.
_EDITORS = ("tee", "sed", "yq")


def read_script(file: str, text: str) -> list[ForeignMapping]:
    """Returns the mappings that a script would leave, and the places in it that could not be followed."""
    script = _ScriptReader(file, text)
    try:
        if "\0" in text or "\1" in text or "{%" in text.replace("{%{", ""):
            raise Malformed(1, "this is not a plain script; if it is a template, render it first.")
        script.run(Parser(text).commands(), RunContext())
    except Malformed as malformed:
        return [unread_at(file, malformed.line, malformed.text)]
    for unsent in script.unsent.values():
        script.replay.note(unsent)
    return script.replay.found


class _ScriptReader:
    """The state of the shell while a script is followed: its variables, functions and files."""

    def __init__(self, file: str, text: str) -> None:
        self.replay = Replay()
        self.unsent: dict[str, ForeignMapping] = {}  # Files that it writes mappings to, and that no curl has read.
        self._file, self._line, self._expanded = file, 1, 0
        self._errexit = bool(re.search(f"{_SETS_FLAG}e|errexit", text))
        self._strict = self._errexit or bool(re.search(f"{_SETS_FLAG}u|nounset", text))  # Any failure may end it.
        self._exits_with_argument = bool(re.search(r'\bexit "?\$\{\d', text))
        self._bare_words = Counter(re.findall(r"(?<![\w$])(?<!\$\{)\w+", text))
        self._variables: dict[str, str | list[str]] = {}
        self._readonly: set[str] = set()
        self._volatile: set[str] = set()  # Variables that may change at any time, such as those that a function sets.
        self._functions: set[str] = set()
        self._files: dict[str, tuple[str, str]] = {}  # By base name, since two paths may lead to one file.
        self._caveat: str | None = None  # Why no later call is certain.
        self._context = RunContext()  # How the current statement runs.
        self._succeeded = False  # The last statement is taken to have succeeded.
        self._versions, self._epoch = count(), 0  # In another epoch, `$1` or a volatile variable may differ.

    def run(self, commands: list[Command], outer: RunContext) -> str:
        """Follows the commands, and returns what they print."""
        printed, output, caller = [], "", self._context
        for step in statements(commands, outer, lambda: self._succeeded):
            self._line, self._context, self._succeeded = step.command.line, step.context, bool(step.words)
            if (ends := exits(step)) is True:
                break
            if ends is None:
                self._caveat = self._caveat or f"after the exit on line {self._line}, where the script may end"
            piped = step.after in PIPES and len(step.words) == len(step.command.words)
            output = self._execute(step, output if piped else unknown("standard input"))
            if step.command.end not in PIPES:
                sure = not (step.context.caveat or step.context.opener or self._caveat)
                printed.append(output if sure else self._new_unknown("the output of a block") + output)
            if self._strict or step.command.end == "&&" or step.context.opener in ("while", "until"):
                self.replay.may_stop()
        self._context = caller
        return "".join(printed)

    def _execute(self, step: Statement, input: str) -> str:
        """Follows one statement, and returns what it prints."""
        prefix = list(takewhile(_assignment, step.words))
        words = step.words[len(prefix) :]
        if words and bare(words[0]) in _DECLARING:
            self._declare(words)
            words, prefix = [], []
        for word in prefix:
            name, value = self._evaluate(word)  # Expanding the value may run other commands.
            if not words:  # Before a command, an assignment applies to that command alone.
                self._set(name, value)
        arguments = [field for word in words for field in self._fields(word)]
        target, input = self._redirect(step, input)
        output = self._command(arguments, input, step) if arguments else unknown("the output of a block")
        if step.command.end == "&" and (not arguments or "curl" in " ".join(arguments) or step.after in ("&&", *PIPES)):
            self._stop_following("&")
        if target is None:
            return output
        operator, name = target
        self._write(name, output, sure=operator == ">" and self._context.is_plain)
        return ""

    def _redirect(self, step: Statement, input: str) -> tuple[tuple[str, str] | None, str]:
        """Returns the operator and the file of the output's last redirection, and the input."""
        target = None
        for redirect in step.command.redirects:
            text, operator = self._text(redirect.word), redirect.operator
            if not operator.startswith("<"):
                self._write(text, "", sure=False)
                target = (operator, text) if redirect.descriptor in ("", "1") else target
            elif redirect.descriptor in ("", "0"):
                text = f"{text}\n" if operator == "<<<" else text
                input = text if "<<" in operator else self._read(text, [input])
        return target, input

    def _command(self, arguments: list[str], input: str, step: Statement) -> str:
        program = arguments[0]
        self._succeeded = program in _SUCCEEDING and program not in self._functions
        head = "".join(item.replace(" ", "_") + " " for item in takewhile(lambda item: len(item) < 500, arguments[:30]))
        if (program == "curl" or program not in self._functions) and (curl := _CURL.match(head)):
            self._curl(arguments[curl[0].count(" ") :], curl["remote"] or "", input, step)
            if program == "exec":
                self._stop_following("exec")
        elif (printed := self._print(arguments, input)) is not None:
            return printed
        elif program == "function":
            self._functions.update(arguments[1:])
            if (name := arguments[-1]) in ("curl", "cat", "echo", ":") or _BUILTIN.fullmatch(name):
                self._stop_following(f"a function named {name}")
        else:
            if _BUILTIN.fullmatch(masked(program)) and not self._builtin(arguments, input, step):
                self._stop_following(program)
            if program != "read":
                self._other_program(arguments, input)
        return self._new_unknown(f"the output of {written(program).rpartition('/')[2]}")

    def _curl(self, arguments: list[str], remote: str, input: str, step: Statement) -> None:
        """Applies a curl command. `remote` is any prefix that runs it in a container, such as `docker exec es`."""
        caveat = self._context.caveat or self._caveat
        if step.after in PIPES and first_unknown(input):
            caveat = caveat or "in a pipe after a command that is not followed"
        inputs = [input] if not remote or re.search(r" (?:-t?it?|--stdin) ", remote) else []
        if remote:
            self._files.clear()
        calls = read_calls(arguments, lambda name: self._upload(name, inputs))
        self._succeeded = all(call.method in WRITES or not call.checks_status for call in calls)
        container = re.sub(r" -[itT]+\b| -u \S+", "", remote)
        for call in calls:
            for name in [unknown("")] if call.unlisted else call.values("--output", "--dump-header"):
                self._write(name, "", sure=False)
            carry_out(self.replay, f"{self._file}:{self._line}", call, caveat, container)

    def _print(self, arguments: list[str], input: str) -> str | None:
        """Returns the output of `cat`, `echo`, `printf` or `:`, and None for any other program."""
        program, *rest = arguments
        if program == "cat":
            inputs = [input]
            return "".join(self._read(name, inputs) for name in rest or ["-"])
        if program == "echo":
            text = " ".join(rest[1:]) if rest[:1] == ["-n"] else " ".join(rest) + "\n"
            # Shells differ over backslashes and options.
            return unknown("echo") + text if re.search(r"\A-|\\[\\abcefnrtv0-9]", text) else text
        if program == "printf" and not "".join(rest[:1]).startswith("-"):
            plain = len(rest) == 2 and rest[0] in ("%s", "%s\\n")
            return rest[0].replace("\\n", "\n") % rest[1] if plain else unknown("printf") + " ".join(rest)
        return "" if program == ":" else None

    def _other_program(self, arguments: list[str], input: str) -> None:
        """Allows for what a program may do, and reports it if it is given anything to do with mappings."""
        program = arguments[0]
        if program not in ("set", "sleep", "[", "[[", "test"):
            self._files.clear()
        if program in ("set", "shift") or program in self._functions:
            self._epoch += 1
        if program == "exit" or (program in self._functions and (self._bare_words["exit"] or self._bare_words["kill"])):
            self.replay.may_stop(at_exit=True)
            # In a subshell, an exit does not end the script.
            in_subshell = self._context.in_subshell and self._context.opener in ("(", "{")
            if in_subshell or (self._exits_with_argument and "0" in arguments):
                self._stop_following(program)
        text = written(" ".join([*arguments, input]))
        hidden = any(_CURL_IN_TEXT.search(written(item)) for item in [*arguments[1:], input])
        edits = program in _EDITORS and any(map(ROLE_FILE.search, arguments))
        mentions = _API.search(text) or "role_mapping" in arguments or find_clue(text)
        if program != "trap" and (mentions or hidden or edits):
            self.replay.note(self._unread(f"{written(program)[:40]} is not followed: only curl is"))

    def _builtin(self, arguments: list[str], input: str, step: Statement) -> bool:
        """Applies one of the shell's own commands, and returns whether this use of it is listed."""
        (program, *rest), context = arguments, self._context
        if program in ("read", "unset", "getopts", "mapfile", "readarray", "for", "let"):
            names = {"for": rest[:1], "let": _NAME.findall(written(" ".join(rest)))}.get(program, rest)
            for found in filter(None, map(_NAME.match, names)):
                self._set(found[0], self._new_unknown(f"${found[0]}"))
        if program == "read" and rest[:-1] in (["-r", "-d", ""], ["-rd", ""], ["-d", "", "-r"]):
            if bare(step.words[0]) == "IFS=" or (bare(step.words[0]) == "read" and "IFS" not in self._variables):
                self._set(rest[-1], input.strip(" \t\n") if bare(step.words[0]) == "read" else input)
            return not self._errexit or step.command.end == "||"  # It always fails, at the end of its input.
        if program == "trap" and rest and context.caveat != FUNCTION:
            self.run(Parser(written(rest[0]), self._line).commands(), RunContext(FUNCTION, repeats=True))
            return not {"DEBUG", "RETURN"} & set(rest)
        if program in (".", "source"):
            name, self._strict = "".join(rest[:1]).rpartition("/")[2], True  # The file may run `set -e`.
            return self._load_environment() and name != "stdin" and name not in self._files
        # As a statement of its own, a command that fails can end the script under `set -e`.
        if program in ("false", "let") or program.startswith("\0(("):
            return bool(context.caveat or context.opener)
        allowed_here = (
            (program == "exit" and bare(step.words[0]) == "exit")
            or (program in ("return", "kill") and context.caveat == FUNCTION)
            or (program in ("break", "continue") and context.opener not in ("while", "until"))
        )
        return allowed_here or bool(_LISTED.fullmatch(" ".join(arguments)))

    def _load_environment(self) -> bool:
        """Forgets every variable. Returns whether it is early enough to count as part of the unknown environment."""
        self._variables.clear()
        return not (self._caveat or self._context.repeats or self.replay.found)

    def _stop_following(self, construct: str) -> None:
        self._caveat = self._caveat or f"after {written(construct)[:40]} on line {self._line}, which is not followed"

    def _declare(self, words: list[Word]) -> None:
        """Applies `export`, `readonly`, `local` or `declare`."""
        program, names = words[0][0].text, [self._text(word) for word in words[1:] if not _assignment(word)]
        plain = all(name in ("-r", "-x", "-a", "-A", "-i") or _NAME.fullmatch(name) for name in names)
        if not (plain or (program == "export" and self._load_environment())):
            self._stop_following(program)
        # The shell expands every value before it assigns the first.
        for name, value in [self._evaluate(word) for word in words[1:] if _assignment(word)]:
            self._set(name, unknown(f"${name}") if program == "local" and not self._context.caveat else value)
            names.append(name)
        if (program == "readonly" or "-r" in names) and program != "local":
            self._readonly.update(names)
        if "-A" in names or "-i" in names:  # The shell converts whatever is assigned to these.
            self._volatile.update(names)

    def _evaluate(self, word: Word) -> tuple[str, str | list[str]]:
        """Returns the name and the value of an assignment."""
        found = _assignment(word)
        assert found
        items, value = word[-1].items, [word[0]._replace(text=word[0].text[found.end() :]), *word[1:]]
        fields = [field for item in items or () for field in self._fields(item)]
        text = self._text(value) if items is None else " ".join(fields)
        if found[2] or found[3]:
            return found[1], self._obscure(found[1], text, next(self._versions))
        return found[1], text if items is None else fields

    def _set(self, name: str, value: str | list[str]) -> None:
        if name in self._readonly:
            self._stop_following(f"a change of the read-only {name}")
        if self._context.caveat == FUNCTION:
            self._volatile.add(name)
        if not self._context.is_plain or _SET_BY_THE_SHELL.fullmatch(name):
            value = self._obscure(name, value, next(self._versions))
        self._variables[name] = value

    def _obscure(self, name: str, value: str | list[str], version: int) -> str:
        """Returns an unknown value that still shows if the variable may lead to the API, so that a call is reported."""
        texts = (text if isinstance(text, str) else " ".join(text) for text in (value, self._variables.get(name, "")))
        endpoint = next(filter(None, (_API.search(written(self._counted(text))) for text in texts)), None)
        return unknown(f"${name}", version) + (f"/{endpoint[0]}/{unknown(f'${name}')}" if endpoint else "")

    def _get(self, name: str) -> str | list[str]:
        # A loop or a function may also see a later assignment, if the name appears anywhere else without its `$`.
        if name in self._volatile or (self._context.repeats and self._bare_words[name] > (name in self._variables)):
            return self._obscure(name, "", -self._epoch)
        return self._variables.get(name, unknown(f"${name}"))

    def _fields(self, word: Word) -> list[str]:
        """Returns the arguments that a word becomes. If the shell may make more of it, an unknown one is added."""
        array = re.fullmatch(r"\$\{(\w+)\[@\]\}", word[0].text) if len(word) == 1 and word[0].opaque else None
        if array and word[0].quoted and isinstance(items := self._get(array[1]), list):
            return [self._counted(item + " ")[:-1] for item in items]
        values = [self._expand(part) for part in word]
        text, unquoted = "".join(values), [pair for pair in zip(word, values, strict=True) if not pair[0].quoted]
        literal = "".join(part.text for part, value in unquoted if value is part.text)
        expanded = masked("".join(value for part, value in unquoted if value is not part.text))
        separators = "".join(self._variables.get("IFS", " \t\n"))
        globs = re.search(r"[*[]" if "/" in text else r"[*[?]", literal + expanded) and text not in ("[", "[[")
        if globs or ("{" in literal and ("," in literal or ".." in literal)):
            return [unknown(text) + text, unknown(text)]
        if len(word) == 1 and expanded == masked(text) and unquoted and separators == " \t\n":
            return re.findall("(?:\0[^\0]*\0|[^ \t\n\0])+", text)
        if expanded and ("\0" in separators or set(separators) & set(expanded)):
            return [text, unknown("".join(part.text for part in word))]
        return [text] if text or len(unquoted) < len(word) else []

    def _text(self, word: Word) -> str:
        return "".join(self._expand(part) for part in word)

    def _expand(self, part: Part) -> str:
        if part.commands is not None:
            # What ends a subshell or changes its commands has no effect outside it.
            line, caveat = self._line, self._caveat
            inner = self._context.caveat or ("in the background" if part.opaque else None)
            printed = self.run(part.commands, self._context._replace(in_subshell=True, caveat=inner))
            self._line, self._caveat = line, caveat
            return self._counted(printed.rstrip("\n"))
        if part.variable:
            value = self._get(part.variable)
            return self._counted(value if isinstance(value, str) else self._obscure(part.variable, "", 0))
        if not part.opaque:
            return unknown("~") + part.text if part.text.startswith("~") and not part.quoted else part.text
        names = dict.fromkeys(_NAME.findall(part.text))
        inputs = self._counted("".join(str(self._get(name)) for name in names))
        for name in names if re.search(r"=|\+\+|--", part.text) else ():
            self._set(name, self._new_unknown(f"${name}"))
        if "?" in part.text[2:]:
            self.replay.may_stop()
        if _CURL_IN_TEXT.search(part.text):
            self.replay.note(self._unread("a call inside this kind of expansion is not followed"))
        value = unknown(part.text, hash((inputs, self._epoch if re.search(r"\$\{?[\d@*]", part.text) else 0)))
        return value + (f"/_security/role_mapping/{value}" if _API.search(inputs) else "")

    def _new_unknown(self, source: str) -> str:
        return unknown(source, next(self._versions))

    def _counted(self, value: str) -> str:
        self._expanded += len(value)
        if self._expanded > MAX_EXPANDED_BYTES:
            limit = MAX_EXPANDED_BYTES // 2**20
            raise Malformed(self._line, f"this script expands to more than {limit} MiB; split it.")
        return value

    def _read(self, name: str, inputs: list[str]) -> str:
        """Returns a file's content. Standard input is taken from `inputs`, because it can be read only once."""
        if name in ("-", "/dev/stdin"):
            return self._counted(inputs.pop() if inputs else unknown("standard input"))
        path, content = self._files.get(name.rpartition("/")[2], (None, ""))
        return self._counted(content if path == name else self._new_unknown(f"@{name}"))

    def _upload(self, name: str, inputs: list[str]) -> str:
        self.unsent.pop(name, None)
        return self._read(name, inputs)

    def _write(self, name: str, content: str, *, sure: bool) -> None:
        """Records a write to a file. `sure` means that the file now holds exactly this content."""
        path, base = written(name), name.rpartition("/")[2]
        if "\0" in base:
            self._files.clear()
        self._files.pop(base, None)
        if name.startswith("/dev/") or name.isdigit():
            return
        self.replay.may_stop()  # A call is not made if its output file cannot be opened.
        if sure and not first_unknown(name):
            self._files[base] = name, content
        if path.endswith("curlrc"):
            self._stop_following(path)
        if ROLE_FILE.search(path) or find_clue(text := written(content)) or ("curl" in text and ENDPOINT.search(text)):
            self.unsent[name] = self._unread("the script writes role mappings to a file")

    def _unread(self, cause: str) -> ForeignMapping:
        return unread_at(self._file, self._line, f"{cause}; {ASK_THE_SERVER}")


def _assignment(word: Word) -> re.Match[str] | None:
    return _ASSIGNMENT.match(word[0].text) if word and word[0] == Part(word[0].text, False) else None
