import json
import os
import random
import subprocess

import pytest

from rolemapper.cli.reading.shell.script import read_script

BODY = {"enabled": True, "roles": ["it's"], "rules": {"field": {"groups": 'a "b" \\ c'}}}
PLAIN = '{"enabled":true,"roles":["a"],"rules":{"field":{"groups":"b"}}}'
API = "es/_security/role_mapping"
PUT = f"curl -XPUT {API}/m -d '{PLAIN}'"


def read(script):
    script = script.replace("PUT!", PUT).replace("API!", API).replace("BODY!", PLAIN)
    return read_script("a.sh", script + "\n")


@pytest.mark.parametrize(
    "script",
    [
        "curl API!/m -d 'BODY!'",
        "curl -sSkX PUT -uelastic:$PASSWORD \"${ES:-localhost}/_security/role_mapping/m?pretty\" -sd'BODY!' | jq .",
        "/usr/bin/curl --request POST --url API!/m --data-raw 'BODY!' >/dev/null 2>&1",
        "curl \"${AUTH[@]}\" $OPTIONS API!/m --data-binary='BODY!' # -d '{}'",
        "$ sudo curl API!/m --json $'BODY!'",
        "kubectl exec es-0 -- curl -XPUT API!/m --data-ascii 'BODY!'",
        "curl -T - API!/m <<<'BODY!'",
        "cat <<-E | curl API!/m -d @-\n\tBODY!\n\tE",
        "echo 'BODY!' |\n curl API!/m -d @/dev/stdin",
        "cat >a.json <<'E'\nBODY!\nE\ncurl API!/m -d @a.json\nrm a.json",
        'B=$(cat <<E\nBODY!\nE\n)\ncurl API!/m -d "$B"',
        "read -r -d '' B <<E\nBODY!\nE\ncurl API!/m -d \"$B\"",
        "export N=m U=API!\nOPTIONS='-X PUT'\ncurl $OPTIONS $U/$N -d 'BODY!'",
        'until curl -s es; do sleep 1; done\nif [ -z "$A" ]; then exit 1; fi\nsleep 1 && PUT! || exit 1',
        'case $1 in a|b) echo;; *) exit 2;; esac\ncd a || exit\nlog() { echo "$@"; }\nPUT!',
        "if ! PUT!; then echo failed; fi",
        "answer=$(PUT!)",
        "curl API!/m -d '{}'\nPUT!\ncurl API!/n -d 'BODY!'\ncurl -XDELETE API!/n",
        "curl es/_cluster/health --next -XPUT API!/m -d 'BODY!'",
        "PUT!\ncurl -G API!/n -d 'BODY!'\ncurl -XGET API!/n -d 'BODY!'",
        'PUT!\necho "curl -XPUT API!/n"\nexit\ncurl -XDELETE API!/m',
    ],
)
def test_a_call_is_read_however_it_is_spelt(script):
    assert [(found.name, found.body, found.trouble) for found in read(script)] == [("m", json.loads(PLAIN), None)]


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
        ("[ $A = dev ] || exit 0\nPUT!", "m", "under a condition"),
        ("PUT!\nif a; then exit; fi\ncurl -XDELETE API!/m", "m", "under a condition"),
        ("curl \u2013XPUT API!/m \u2013d 'BODY!'", "m", "U+2013"),
        ("curl API!/m -d '{\u201ca\u201d: 1}'", "m", "U+201C"),
        ("curl -XPUT es/_security/$1/$2 -d @$3", None, "not clear which"),
        ("sed -i s/a/b/ config/role_mapping.yml", None, "sed is not followed"),
        ("f() {\nPUT!\n}", "m", "in a function"),
        ("f()\n{\nPUT!\n}", "m", "in a function"),
        ("function f { PUT!; }", "m", "in a function"),
        ("PUT!\nif a; then curl -XDELETE API!/m; fi", "m", "under a condition"),
        ("curl API!/m -d @body.json", "m", "body.json"),
        ("echo 'BODY!' >a; sed -i s/a/b/ a; curl API!/m -d @a", "m", 'the file "a"'),
        ("echo 'BODY!' | envsubst | curl API!/m -d @-", "m", "envsubst"),
        ('curl API!/m -d @- <<E\n{"a": "$GROUP"}\nE', "m", "$GROUP"),
        ('G=a; f() { G=b; }; G=c; f; curl API!/m -d "$G"', "m", "$G"),
        ('G=a; . ./env; curl API!/m -d "$G"', "m", "$G"),
        ('G=a; read G; curl API!/m -d "$G"', "m", "$G"),
        ('G=a curl API!/m -d "$G"', "m", "$G"),
        ('G=(a b); curl API!/m -d "$G"', "m", "$G"),
        ("curl -X $VERB API!/m -d 'BODY!'", "m", "$VERB"),
        ("curl 'API!/m[1-3]' -d 'BODY!'", "m[1-3]", "brackets"),
        ("curl API!/m -d 'BODY!' -d a", "m", "more follows"),
        ("curl -XPUT API!/m", "m", "not JSON"),
        ("curl -XPUT \"$URL\" -d 'BODY!'", None, "not clear which"),
        ("put() { curl -XPUT $ES/$1 -d @$2; }\nU=API!", None, "not clear which"),
        ("wget --method PUT API!/m --body-file a", None, "wget is not followed"),
        ('ssh host "curl -XPUT API!/m -d @a"', None, "ssh is not followed"),
        ("ls | xargs -I% curl -XPUT API!/% -d @%", None, "xargs is not followed"),
        ("cat >/etc/elasticsearch/role_mapping.yml <<E\na: [cn=a]\nE", None, "to a file"),
        ("{% if a %}\nPUT!\n{% endif %}", None, "render it first"),
        ("PUT!\necho 'a", None, "never closed"),
        ("curl API!/m -d @- <<E\nBODY!\n E", None, "never ends"),
        ("echo " + "$(" * 5000, None, "more than 32 levels"),
        ("A=API!\n" + "A=$A$A\n" * 60, None, "more than 8 MiB"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_what_cannot_be_followed_is_named_and_not_converted(script, name, words):
    found = read(script)
    assert all(item.trouble for item in found)
    assert any(item.name == name and words in item.trouble for item in found), found


def test_one_name_on_two_servers_is_two_mappings():
    assert len(read("curl $A/_security/role_mapping/m -d 'BODY!'; curl $B/_security/role_mapping/m -d '{}'")) == 2


@pytest.mark.parametrize(
    "script",
    [
        "kubectl exec a -- PUT!; kubectl exec b -- curl -XDELETE API!/m",
        ". a.env; curl $ES/API!/m -d 'BODY!'; . b.env; curl -XDELETE $ES/API!/m",
    ],
)
def test_a_delete_on_what_may_be_another_server_undoes_nothing(script):
    assert [found.name for found in read(script)] == ["m"]


def test_nothing_is_run(tmp_path):
    assert read(f'touch {tmp_path}/a; curl API!/m -d "$(touch {tmp_path}/b)" `touch {tmp_path}/c`')[0].trouble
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
        script = "\n".join([*variables, f"curl {API}/m -d {word}\n"])
        found = read_script("a.sh", script)
        if found and not found[0].trouble:
            bash = ["bash", "-c", f'curl() {{ printf %s "$3"; }}\n{script}']
            sent = subprocess.check_output(bash, cwd=tmp_path, env={"PATH": os.environ["PATH"]})
            assert found[0].body == json.loads(sent), script
            converted += 1
    assert converted > 100
