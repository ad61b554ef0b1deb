import json
import os
import random
import shlex
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from rolemapper.inputs.checked import check_mapping
from rolemapper.inputs.console import read_console
from rolemapper.inputs.shell.script import read_script
from tests.forms import ACCEPTED_CALLS, REFUSED_CALLS

BODY = {"enabled": True, "roles": ["it's"], "rules": {"field": {"groups": 'a "b" \\ c'}}}
PLAIN = '{"enabled":true,"roles":["a"],"rules":{"field":{"groups":"b"}}}'
API = "es/_security/role_mapping"
JSON = "-H 'Content-Type: application/json'"
VERSIONED = "application/vnd.elasticsearch+json; compatible-with=8"


def fill_in(script, api=API, body=PLAIN):
    script = script.replace("PUT!", "curl -XPUT JSON! API!/m -d 'BODY!'").replace("DELETE!", "curl -XDELETE API!/m")
    return script.replace("JSON!", JSON).replace("API!", api).replace("BODY!", body) + "\n"


def read(script):
    return read_script("a.sh", fill_in(script))


@pytest.mark.parametrize(
    "script",
    [
        "curl API!/m JSON! -d 'BODY!'",
        "curl -sSkX PUT -uelastic:$PASSWORD \"${ES:-es}/_security/role_mapping/m?pretty\" JSON! -sd'BODY!' | jq .",
        "/usr/bin/curl --request POST --url API!/m JSON! --data-raw 'BODY!' >/dev/null 2>&1",
        "AUTH=(-u \"a:$B\"\n -k)\nOPTIONS=\ncurl \"${AUTH[@]}\" $OPTIONS API!/m JSON! --data-binary 'BODY!' # -d '{}'",
        "$ sudo curl API!/m --json $'BODY!'",
        "kubectl exec es-0 -- curl -XPUT API!/m JSON! --data-ascii 'BODY!'",
        "curl -T - API!/m JSON! <<<'BODY!'",
        "cat <<-E | curl API!/m JSON! -d @-\n\tBODY!\n\tE",
        "echo 'BODY!' |\n curl API!/m JSON! -d @/dev/stdin",
        "cat >a.json <<'E'\nBODY!\nE\ncurl API!/m JSON! -d @a.json\nrm a.json",
        'B=$(cat <<E\nBODY!\nE\n)\ncurl API!/m JSON! -d "$B"',
        "read -r -d '' B <<E\nBODY!\nE\ncurl API!/m JSON! -d \"$B\"",
        "export N=m U=API!\nOPTIONS='-X PUT'\ncurl $OPTIONS $U/$N JSON! -d 'BODY!'",
        'until curl -s es; do sleep 1; done\nif [ -z "$A" ]; then exit 1; fi\nsleep 1 && PUT! || exit 1',
        'case $1 in a|b) echo;; *) exit 2;; esac\ncd a || exit\nlog() { echo "$@"; }\nPUT!',
        "if ! PUT!; then echo failed; fi",
        "answer=$(PUT!)",
        "exec PUT!",
        "echo 'BODY!' >a.json; echo sending >>log; curl JSON! API!/m -d @a.json",
        "export $(grep -v '^#' .env | xargs)\nPUT!",
        "until PUT!; do sleep 1; done",
        'kubectl port-forward svc/es 9200 & PID=$!; trap "kill $PID" EXIT; kill -0 $PID || exit 1; PUT!',
        "cleanup() { kill $(jobs -p); }; trap cleanup EXIT; PUT!",
        "shopt -s inherit_errexit extglob; PUT!",
        "set +o history; hash curl || exit 1; ulimit -n 4096; PUT!",
        'die() { echo "$1"; exit "${2:-1}"; }; a || die no 3; PUT!',
        "a || exit -1; PUT!",
        "n=0; until curl es; do let n=n+1; done; PUT!",
        "declare -A a; f() { local -i n=0; }; PUT!",
        "KUBECTL=${KUBECTL:-kubectl}; $KUBECTL get pods; PUT!",
        "docker exec -u root es PUT!",
        "PUT! -D - --http2 --anyauth --negotiate --resolve es:80:127.0.0.1 -x proxy",
        "PUT! -H 'X-Management-Request: true' -H 'Postman-Token: a'",
        f"curl API!/m -H 'Content-Type: {VERSIONED}' -H 'Accept: {VERSIONED}' -d 'BODY!'",
        'set -euo pipefail\nIFS=$\'\\n\\t\'\ncd "$(cd "$(dirname "$0")" || exit; pwd)"\nsource .env\nPUT!\nexec "$@"',
        'die() { echo "$1" >&2; exit 1; }\ncommand -v curl >/dev/null || die "curl is missing"\nPUT! || die failed',
        "exec >>log 2>&1\nT=$(mktemp)\ntrap 'rm -f $T' EXIT\n./start.sh &\nPUT!\nwait",
        "for ((i = 0; i < 9; i++)); do curl -f es && break; ((n++)); n=$((n + 1)); done\nPUT!",
        "if [[ -z $A || ! $B =~ ^(a|b)$ ]]; then exit 1; fi\nwhile getopts h o; do case $o in\n*) ;; esac; done\nPUT!",
        "curl -f -XPUT es/_security/role/a -d @a && PUT!\nif [ $? -ne 0 ]; then exit 1; fi\ncurl -XDELETE $ES/index",
        "DELETE! || exit 1\nPUT!",
        "a || exit 1\nDELETE! >log\nPUT!",
        "PUT!\ncurl JSON! API!/n -d 'BODY!'\ncurl -XDELETE http://user:secret@ES:80/_security/role_mapping/n",
        ": \"${A:=es}\"\ncurl -XDELETE $A/API!/n\nread x\nuntil curl $A/API!/m --json 'BODY!'; do :; done",
        "curl API!/m JSON! -d '{}'\nPUT!\ncurl API!/n JSON! -d 'BODY!'\ncurl -XDELETE API!/n",
        "curl es/_cluster/health --next -XPUT API!/m JSON! -d 'BODY!'",
        "PUT!\ncurl -G API!/n -d 'BODY!'\ncurl -XGET API!/n -d 'BODY!'",
        'PUT!\necho "curl -XPUT API!/n"\nexit\ncurl -XDELETE API!/m',
    ],
)
def test_a_call_is_read_however_it_is_spelt(script):
    assert [(found.name, found.body, found.error) for found in read(script)] == [("m", json.loads(PLAIN), None)]


@pytest.mark.parametrize(
    ("script", "name", "words"),
    [
        ("for n in a b; do curl API!/$n -d 'BODY!'; done", "$n", "$n"),
        ("n=a; for n in b; do :; done; curl API!/$n -d 'BODY!'", "$n", "$n"),
        ("while read x; do PUT!; done <list", "m", "in a loop"),
        ("if [ $A ]; then PUT!; fi", "m", "under a condition"),
        ("[ $A ] &&\n PUT!", "m", "under a condition"),
        ("[[ $A && $B ]] && { PUT!; }", "m", "under a condition"),
        ("curl -f API!/m || PUT!", "m", "under a condition"),
        ("curl -f API!/m || (cd a; PUT!)", "m", "under a condition"),
        ("case $1 in a) PUT!;; esac", "m", "under a condition"),
        ("[ $A = dev ] || exit 0\nPUT!", "m", "exit on line 1"),
        ("PUT!\nif a; then exit; fi\ncurl -XDELETE API!/m", "m", "exit on line 2"),
        ("curl \u2013XPUT API!/m \u2013d 'BODY!'", "m", "U+2013"),
        ("curl API!/m JSON! -d '{\u201ca\u201d: 1}'", "m", "U+201C"),
        ("curl -XPUT es/_security/$1/$2 -d @$3", None, "not clear which"),
        ("sed -i s/a/b/ config/role_mapping.yml", None, "sed is not followed"),
        ("f() {\nPUT!\n}", "m", "in a function"),
        ("f()\n{\nPUT!\n}", "m", "in a function"),
        ("function f { PUT!; }", "m", "in a function"),
        ("PUT!\nif a; then curl -XDELETE API!/m; fi", "m", "under a condition"),
        ("curl API!/m JSON! -d @body.json", "m", "body.json"),
        ("echo 'BODY!' >a; sed -i s/a/b/ a; curl API!/m JSON! -d @a", "m", 'the file "a"'),
        ("echo 'BODY!' | envsubst | curl API!/m JSON! -d @-", "m", "envsubst"),
        ('curl API!/m JSON! -d @- <<E\n{"a": "$GROUP"}\nE', "m", "$GROUP"),
        ('G=a; f() { G=b; }; G=c; f; curl API!/m JSON! -d "$G"', "m", "$G"),
        ('G=a; . ./env; curl API!/m JSON! -d "$G"', "m", "$G"),
        ('G=a; read G; curl API!/m JSON! -d "$G"', "m", "$G"),
        ('G=a curl API!/m JSON! -d "$G"', "m", "$G"),
        ('G=(a b); curl API!/m JSON! -d "$G"', "m", "$G"),
        ("curl -X $VERB API!/m JSON! -d 'BODY!'", "m", "$VERB"),
        ("curl 'API!/m[1-3]' -d 'BODY!'", "m[1-3]", "brackets"),
        ("curl API!/m JSON! -d 'BODY!' -d a", "m", "more than one body"),
        ("curl -XPUT JSON! API!/m", "m", "not JSON"),
        ("i=1; ((i++)); curl JSON! API!/m$i -d 'BODY!'", "m$i", "$i"),
        ("i=1; : $((i += 1)); curl JSON! API!/m$i -d 'BODY!'", "m$i", "$i"),
        ("set -e; i=0; ((i++)); PUT!", "m", "((i++)) on line 1"),
        ("set -e; read -r -d '' B <<<'BODY!'; PUT!", "m", "read on line 1"),
        ("PUT!\nif a; then exit 1; fi\nDELETE!", "m", "may stop"),
        ("set -e; PUT!; test -f a; DELETE!", "m", "may stop"),
        ("die() { exit 1; }; PUT!; a || die; DELETE!", "m", "may stop"),
        ("PUT!; while true; do sleep 1; done; PUT!", "m", "may stop"),
        ("PUT!; until a; do :; done; DELETE!", "m", "may stop"),
        ("grep -q a b || exit 1; DELETE!", "m", "may stop"),
        ("die() { exit 1; }; a || die; DELETE!", "m", "may stop"),
        ('for f in */*.json; do curl -XPUT "$ES/_${f%.json}" JSON! -d @$f; done', None, "not clear which"),
        ('curl -XDELETE "$ES/_security$1"', None, "not clear which"),
        ("if a; then exit $B; fi; PUT!", "m", "may end"),
        ("(a || exit 1; PUT!); echo", "m", "may end"),
        ("skip() { exit 0; }; skip; PUT!", "m", "may end"),
        ("! curl es && PUT!", "m", "under a condition"),
        ("curl -f API!/m && PUT!", "m", "under a condition"),
        ("pgrep java && PUT!", "m", "under a condition"),
        ("A=(-X PUT); a && A=(-G); curl \"${A[@]}\" JSON! API!/m -d 'BODY!'", "m", "${A[@]}"),
        ("curl $OPTIONS API!/m", "m", "$OPTIONS"),
        ("PUT! --config other", "m", "--config"),
        ("source lib.sh; es_put role_mapping/x x.json", None, "es_put is not followed"),
        ("source lib.sh; es_put role_mapping x x.json", None, "es_put is not followed"),
        ("a && P=role_mapping/x; es_put $P x.json", None, "es_put is not followed"),
        ('set -u; PUT!; DELETE! -u "a:$B"', "m", "may stop"),
        ("set -o nounset; PUT!; echo $1; DELETE!", "m", "may stop"),
        ("set -e; PUT!; cd a; DELETE!", "m", "may stop"),
        ("set -o pipefail -e; PUT!; echo >a/b; DELETE!", "m", "may stop"),
        ("source strict.sh; PUT!; cd a; DELETE!", "m", "may stop"),
        ("PUT!; cd a && DELETE!", "m", "may stop"),
        ("PUT!; DELETE! >a/log", "m", "may stop"),
        ("PUT!; DELETE! -D a/log", "m", "may stop"),
        ("f() { kill $A; }; PUT!; f; DELETE!", "m", "may stop"),
        ('end() { exit "${2:-1}"; }; a || end done 0; PUT!', "m", "end on line 1"),
        ("kill $$; PUT!", "m", "kill on line 1"),
        ("shopt -s nullglob; PUT!", "m", "shopt on line 1"),
        ("hash -p /bin/true curl; PUT!", "m", "hash on line 1"),
        ("ulimit -n 3; PUT!", "m", "ulimit on line 1"),
        ("${A:-exit} 0; PUT!", "m", "on line 1"),
        ("declare -i i; i=1+1; curl JSON! API!/m$i -d 'BODY!'", "m$i", "$i"),
        ("i=1; if a; then let j=i++; fi; curl JSON! API!/m$i -d 'BODY!'", "m$i", "$i"),
        ("echo 'BODY!' >a; curl es -D a; curl JSON! API!/m -d @a", "m", 'the file "a"'),
        ("echo 'BODY!' | curl --anyauth JSON! API!/m -T -", "m", "twice"),
        (f"curl API!/m -H 'Content-Type: {VERSIONED}' -d 'BODY!'", "m", "both Content-Type and Accept"),
        (f"PUT! -H 'Accept: {VERSIONED}'", "m", "both Content-Type and Accept"),
        ("curl JSON! API!/m --data='BODY!'", "m", "--data="),
        ("curl JSON! /_security/role_mapping/m -d 'BODY!'", "m", "http:// or https://"),
        ("curl JSON! ldap.example/_security/role_mapping/m -d 'BODY!'", "m", "http:// or https://"),
        ("exec true\nPUT!", "m", "exec on line 1"),
        ("curl() { :; }\nPUT!", "m", "function named curl"),
        ("alias curl=echo\nPUT!", "m", "alias on line 1"),
        ("$COMMAND\nPUT!", "m", "$COMMAND on line 1"),
        ("PUT! &\nDELETE!", "m", "& on line 1"),
        ("f() { DELETE!; }; PUT!; f", "m", "in a function"),
        ("U=API!/m; trap 'curl -XDELETE $U' EXIT; PUT!", "m", "in a function"),
        ("PUT!; . ./more; DELETE!", "m", ". on line 1"),
        ("echo 'BODY!' >a; echo >./a; curl JSON! API!/m -d @a", "m", 'the file "a"'),
        ("echo 'BODY!' >a; curl es -o a; curl JSON! API!/m -d @a", "m", 'the file "a"'),
        ("echo 'BODY!' | docker exec es curl JSON! API!/m -d @-", "m", "standard input"),
        ("echo Done (almost)\nPUT!", None, "not expected"),
        ("if a; then\nPUT!", None, "never closed"),
        ("curl -XPUT \"$URL\" -d 'BODY!'", None, "not clear which"),
        ("put() { curl -XPUT $ES/$1 -d @$2; }\nU=API!", None, "not clear which"),
        ("wget --method PUT API!/m --body-file a", None, "wget is not followed"),
        ('ssh host "curl -XPUT API!/m JSON! -d @a"', None, "ssh is not followed"),
        ("ls | xargs -I% curl -XPUT API!/% -d @%", None, "xargs is not followed"),
        ("cat >/etc/elasticsearch/role_mapping.yml <<E\na: [cn=a]\nE", None, "to a file"),
        ("{% if a %}\nPUT!\n{% endif %}", None, "render it first"),
        ("PUT!\necho 'a", None, "never closed"),
        ("curl API!/m JSON! -d @- <<E\nBODY!\n E", None, "never ends"),
        ("echo " + "$(" * 5000, None, "more than 32 levels"),
        ("A=API!\n" + "A=$A$A\n" * 60, None, "more than 8 MiB"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_what_cannot_be_followed_is_named_and_not_converted(script, name, words):
    found = read(script)
    assert all(item.error for item in found)
    assert any(item.name == name and words in item.error for item in found), found


@pytest.mark.parametrize(
    "script",
    [
        "PUT!; curl JSON! other/_security/role_mapping/n -d 'BODY!'",
        "PUT!; curl -XDELETE https://API!/m",
        "curl JSON! $A/API!/m -d 'BODY!'; curl -XDELETE $B/API!/m",
        "kubectl exec a -- PUT!; kubectl exec b -- DELETE!",
        "PUT! --resolve es:80:10.0.0.1; DELETE! --resolve es:80:10.0.0.2",
        "PUT! -x a; DELETE!",
        "A=$(cat a); curl JSON! $A/API!/m -d 'BODY!'; A=$(cat b); curl -XDELETE $A/API!/m",
        "curl JSON! ${A%/}/API!/m -d 'BODY!'; read A; curl -XDELETE ${A%/}/API!/m",
        "curl JSON! $1/API!/m -d 'BODY!'; shift; curl -XDELETE $1/API!/m",
    ],
)
def test_a_script_that_may_address_two_servers_is_not_read(script):
    [found] = read(script)
    assert found.name is None
    assert "another server" in found.error


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("PUT https://a/PATH!/m\nBODY!\nPUT https://b/PATH!/n\nBODY!", "another server"),
        ("PUT /PATH!/m HTTP/1.1\nHost: a\n\nBODY!\nDELETE /PATH!/m HTTP/1.1\nHost: b", "another server"),
        ("PUT PATH!/m\nBODY!\nDELETE _xpack/security/role_mapping/m", "_xpack"),
        ("PUT PATH!/m\nBODY!\nDELETE PATH!/m\nBODY!", "DELETE with a body"),
        ("PUT PATH!/m?timeout=1s\nBODY!", "timeout=1s"),
        ("PUT /PATH!/m HTTP/1.1\nContent-Type: text/plain\n\nBODY!", "text/plain"),
        ('PUT PATH!/m\n{"enabled": true, "roles": ["a"], "rules": {"field": {"dn": "a"}}, "run_as": []}', "run_as"),
    ],
)
def test_console_text_has_the_same_limits(text, words):
    [found] = read_console("a.txt", fill_in(text.replace("PATH!", "_security/role_mapping")))
    assert words in found.error


@pytest.mark.parametrize(("path", "options"), REFUSED_CALLS + ACCEPTED_CALLS)
def test_only_a_call_that_elasticsearch_accepts_replaces_or_deletes_a_mapping(path, options):
    found = read(f"PUT!\ncurl {shlex.join(['es' + path, *options])}")
    if (path, options) in REFUSED_CALLS:
        assert found[-1].error
    else:
        assert [item.body["roles"] for item in found] == ([] if "-XDELETE" in options else [["new"]])


def test_a_body_with_no_content_type_leaves_the_earlier_mapping(cli):
    script = Path(__file__).parent / "cases/no-content-type.sh"
    files = {"users.yaml": "- {role: superuser, onlyIf: {field: {username: breakglass}}}"}
    done = cli("test", "-f", script, "--users", "users.yaml", files=files)
    assert done.status == 1
    assert all(words in done.out for words in ("406", "saml1"))


@pytest.mark.parametrize(
    ("first", "second", "status"),
    [
        ("$STAGING_URL", "$PROD_URL", 1),
        ("${ES:-http://staging}", "${ES:-http://prod}", 1),
        ("$ES", "${ES:-http://es}", 0),
        ("$ES", "http://es", 0),
    ],
)
def test_the_servers_of_two_scripts_are_compared_like_with_like(cli, first, second, status):
    files = {"users.yaml": "- {username: ana, never: [superuser]}"}
    for name, server in (("a", first), ("b", second)):
        files[f"in/{name}.sh"] = fill_in(f"curl \"{server}/_security/role_mapping/{name}\" --json 'BODY!'")
    done = cli("test", "-f", "in", "--users", "users.yaml", files=files)
    assert done.status == status
    assert ("another server" in done.out) == bool(status)


def test_nothing_is_run(tmp_path):
    assert read(f'touch {tmp_path}/a; curl API!/m -d "$(touch {tmp_path}/b)" `touch {tmp_path}/c`')[0].error
    assert not list(tmp_path.iterdir())


def _escaped(text, special):
    return "".join(f"\\{char}" if char in special else char for char in text)


def _word(text, chance, variables):
    """The text in pieces, each quoted in some way."""
    cuts = sorted(chance.sample(range(1, len(text)), 4))
    word = ""
    for piece in (text[start:end] for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True)):
        single = "'" + piece.replace("'", "'\\''") + "'"
        variables.append(f"v{len(variables)}={single}")
        word += chance.choice(
            [
                single,
                '"' + _escaped(piece, '"\\') + '"',
                '"' + _escaped(piece, '"') + '"',
                "$'" + _escaped(piece, "'\\") + "'",
                _escaped(piece, piece),
                f'"${{v{len(variables) - 1}}}"',
                f"${{v{len(variables) - 1}}}",
                f'"$(printf %s {single})"',
                f'"$(echo {single})"',
                f'"$(cat <<{chance.choice(["E", "-E", chr(92) + "E"])}\n{piece}\nE\n)"',
            ]
        ) + chance.choice(["", "", "\\\n"])
    return word


def test_a_body_that_is_read_is_the_one_that_bash_would_send(tmp_path):
    chance, converted = random.Random(1), 0
    for _ in range(400):
        variables = []
        word = _word(json.dumps(BODY), chance, variables)
        script = "\n".join([*variables, f"curl {API}/m --json {word}\n"])
        found = read_script("a.sh", script)
        if found and not found[0].error:
            bash = ["bash", "-c", f'curl() {{ printf %s "$3"; }}\n{script}']
            sent = subprocess.check_output(bash, cwd=tmp_path, env={"PATH": os.environ["PATH"]})
            assert found[0].body == json.loads(sent), script
            converted += 1
    assert converted > 100


class MappingHandler(BaseHTTPRequestHandler):
    """Stores mappings in `server.stored`, and refuses what Elasticsearch would refuse of the generated calls."""

    protocol_version = "HTTP/1.1"  # With 1.0, `curl -T` waits a second for "100 Continue".

    def respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.send_response(self.apply(body))
        self.send_header("Connection", "close")
        self.end_headers()

    def apply(self, body):
        path, _, query = self.requestline.split()[1].partition("?")
        api, _, name = path.rpartition("/")
        if path == "/":
            return 200
        if api != "/_security/role_mapping" or query not in ("", "pretty"):
            return 400
        if self.command in ("GET", "DELETE"):
            if body or name not in self.server.stored:
                return 400 if body else 404
            if self.command == "DELETE":
                del self.server.stored[name]
        elif self.headers.get_all("Content-Type") != ["application/json"]:
            return 406
        elif not body.startswith(b'{"enabled"'):
            return 400
        else:
            self.server.stored[name] = json.loads(body)
        return 200

    do_GET = do_PUT = do_POST = do_DELETE = respond  # noqa: N815

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), MappingHandler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


SAFE_CALLS = [
    "PUT!",
    "DELETE!",
    "curl -sf http://API!/m$i?pretty --json 'BODY!'",
    "echo 'BODY!' | curl JSON! API!/m -d @-",
    "echo 'BODY!' >f; curl JSON! -T f API!/m$i",
    'A=(-X DELETE); curl "${A[@]}" API!/m',
]
UNSAFE_CALLS = [
    "curl API!/m -d 'BODY!'",
    "curl -f JSON! API!/m -d '{}'",
    "curl -XDELETE API!/m?timeout=1s",
    "DELETE! JSON! -d '{}'",
    "PUT! -G",
    "curl JSON! API!/m --data-urlencode 'BODY!'",
    "{ echo a; echo 'BODY!'; } | curl JSON! API!/m -d @-",
    "echo 'BODY!' >f; : >./f; curl JSON! API!/m -d @f",
]
SAFE_CONTEXTS = ["@", "@", "x=$(@)", "echo && @", "if ! @; then echo; fi", "{ @; } >log", "(@)", "@ || echo", "i=2; @"]
UNSAFE_CONTEXTS = [
    *("((i++)); @", ": $((i++)); @", "let i++; @", "i=; : ${i:=3}; @", "i+=1; @", "printf -vi 4; @", "unset i; @"),
    *("{ i=5; } | cat; @", "(i=6); @", "export i=7 j=$i; i=$j; @", "g() { i=8; }; i=9; g; @", "read i <<<0; @"),
    *("if true; then exit; fi; @", "true && exit $((0)); @", "(true && exit 1; @)", "g() { exit; }; g; @"),
    *("! curl HOST! && @", "curl -f API!/none && @", "cmp -s a b && @", "true || @", "! { true; } && { @; }"),
    *("exec true; @", "exec @", "curl() { :; }; @", "function echo { :; }; @", "eval exit; @", "set -n; @"),
    *(
        "f() { @; }",
        "for j in; do @; done",
        "case a in b) @;; esac",
        "while break; @; do :; done",
        "readonly i; i=2; @",
    ),
]


def generate_script(chance, host):
    lines = [chance.choice(["i=1", "i=1", "set -e; i=1"])]
    for index in range(chance.randint(1, 3)):
        call = chance.choice(UNSAFE_CALLS if chance.random() < 0.15 else SAFE_CALLS)
        context = chance.choice(UNSAFE_CONTEXTS if chance.random() < 0.4 else SAFE_CONTEXTS)
        line = context.replace("@", call).replace("HOST!", host)
        lines.append(fill_in(line, f"{host}/_security/role_mapping", PLAIN.replace('"a"', f'"role{index}"')))
    return "\n".join(lines)


def test_a_script_that_is_read_leaves_exactly_what_bash_and_curl_leave(server, tmp_path):
    chance, compared, refused = random.Random(1), 0, 0
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    while compared < 80:
        script = generate_script(chance, f"127.0.0.1:{server.server_port}")
        found = read_script("a.sh", script)
        if any(check_mapping(item).is_gap for item in found):
            refused += 1
            assert refused < 400, "Too few scripts are read."
            continue
        server.stored = {}
        subprocess.run(
            ["bash", "-c", script], cwd=tmp_path, env=environment, input=b"", capture_output=True, timeout=30
        )
        assert {item.name: item.body for item in found} == server.stored, script
        compared += 1
