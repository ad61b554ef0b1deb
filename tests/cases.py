"""Seeded mappings and users, drawn from few enough values that they often match, and from every kind that differs."""

import random
import re
from collections import Counter
from contextlib import suppress

from rolemapper.evaluator.errors import CannotKnow, Refused
from rolemapper.evaluator.patterns import AmbiguousRegex, read_pattern

NAMES = [
    "ana",
    "Ana",
    "ben",
    "a.b",
    "a*",
    "a?c",
    "abc",
    "D\\b",
    'q"t',
    "émile",
    "straße",
    "İz",
    "u7",
    "u007",
    "u12",
    "x y",
    "😀z",
    "7",
    "true",
    "^ana$",
    "a/b",
    "t\tb",
]
DNS = [
    "cn=ana,ou=ops,dc=example,dc=com",
    "CN=Ana, OU=Ops, DC=Example, DC=com",
    "cn = ana ; ou=ops;dc=example;dc=com",
    "cn=ben,ou=night,ou=ops,dc=example,dc=com",
    "ou=ops,dc=example,dc=com",
    "cn=Doe\\, Jo,ou=ops,dc=example,dc=com",
    'cn="doe, jo",ou=ops,dc=example,dc=com',
    "cn=doe\\2c  jo,ou=ops,dc=example,dc=com",
    "cn=a+sn=b,dc=com",
    "SN=b + CN=a,dc=com",
    "cn=#0403616e61,ou=ops,dc=example,dc=com",
    "cn=x\\,ou=ops,dc=example,dc=com",
    "cn=\\c3\\89mile,dc=com",
    "cn=émile,dc=com",
    "cn=ana,",
]
GROUPS = [*NAMES, *DNS, "sre", "SRE", "ops", "STRASSE"]
CLAIMS = [
    "ana",
    "Ana",
    "7",
    "true",
    "",
    7,
    1,
    0,
    -3,
    2**40,
    7.0,
    1.5,
    True,
    False,
    [],
    ["ana", "ben"],
    [7, 1],
    [True],
    ["7"],
]
REALMS = ["saml1", "ldap1"]
REGEX_PIECES = [
    *"abu0127.@#^$ -=,",
    "an",
    "cn",
    "\\d",
    "\\w",
    "\\W",
    "\\s",
    "\\.",
    "\\\\",
    "[a-e]",
    "[^a]",
    "[\\dA]",
    "<1-12>",
    "<001-010>",
    '"a.b"',
    "()",
    "😀",
]
STRAY = [*'()[]{}<>"\\|&~*?+', "\\p", "{2,1}", "[b-a]", "<a>"]
SOURCES = {
    "string": [
        "fixed",
        "u_{{username}}",
        "{{{username}}}",
        "{{& username }}@{{realm.name}}",
        "{{dn}}",
        "m_{{metadata.jwt_claim_a}}",
        "{{#dn}}has{{/dn}}{{^dn}}lacks{{/dn}}",
        "{{#metadata.jwt_claim_a}}yes{{/metadata.jwt_claim_a}}{{^metadata.jwt_claim_a}}no{{/metadata.jwt_claim_a}}",
        "{{#join}}metadata.jwt_claim_b{{/join}}",
        "{{#join delimiter='|'}}groups{{/join}}",
        "{{#url}}{{{username}}}{{/url}}",
        "{{prefix}}{{! note }}{{nested.key}}{{missing}}",
        "n{{groups.size}}",
    ],
    "json": [
        "{{#tojson}}groups{{/tojson}}",
        '"j_{{username}}"',
        '[{{#groups}}"g_{{.}}",{{/groups}}null]',
        '["{{realm.name}}", "{{dn}}"] trailing',
    ],
}
FRAGILE = [
    "{{#tojson}}username{{/tojson}}",
    "{{#toJson}}metadata.jwt_claim_b{{/toJson}}",
    '"{{{username}}}"',
    "[{{metadata.jwt_claim_a}}]",
]


def _depends_on_version(value):
    """Returns whether the evaluator leaves this value undecided on purpose, so that no one server can confirm it."""
    with suppress(CannotKnow, Refused):
        return isinstance(value, str) and isinstance(read_pattern(value), AmbiguousRegex)
    return False


class Cases:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.kinds = Counter()

    def user(self):
        pick = self.random.choice
        claims = {f"jwt_claim_{name}": pick(CLAIMS) for name in "ab" if self.random.random() < 0.7}
        return {
            "username": pick(NAMES),
            "realm": pick(REALMS),
            "dn": pick([None, *DNS, "ana"]),
            "groups": self.random.sample(GROUPS, pick([0, 1, 1, 2, 4])),
            "metadata": claims,
        }

    def spec(self, role, *, may_fail_logins=False):
        spec = {"rules": self._rule(3), "enabled": self.random.random() < 0.95}
        if may_fail_logins:
            self.kinds["fragile template"] += 1
            return spec | {"roleTemplates": [{"template": {"source": self.random.choice(FRAGILE)}, "format": "json"}]}
        if self.random.random() < 0.8:
            return spec | {"roles": [role]}
        format = self.random.choice(list(SOURCES))
        self.kinds[f"{format} template"] += 1
        source = self.random.choice(SOURCES[format])
        template = {"source": source if format == "json" else f"{role}:{source}"}
        template |= {"params": {"prefix": "p", "nested": {"key": 3}, "username": "loses"}}
        return spec | {"roleTemplates": [{"template": {"source": role}}, {"template": template, "format": format}]}

    def _rule(self, depth):
        kind = self.random.choice(["field", "field", "field", "any", "all"]) if depth > 1 else "field"
        self.kinds[kind] += 1
        if kind == "field":
            return {"field": self._field()}
        rules = [self._rule(depth - 1) for _ in range(self.random.randint(1, 3))]
        if kind == "all" and self.random.random() < 0.6:
            self.kinds["except"] += 1
            rules[-1] = {"except": rules[-1]}
        return {kind: rules}

    def _field(self):
        pools = {"username": NAMES, "dn": DNS, "groups": GROUPS, "realm.name": REALMS, "group": GROUPS}
        pools |= {f"metadata.jwt_claim_{name}": ["ana", "ben", "7", "true"] for name in "ab"}
        [name] = self.random.choices(list(pools), [4, 4, 5, 1, 0.3, 2, 2])
        values = [
            self._value(pools[name], typed=name.startswith("meta")) for _ in range(self.random.choice([1, 1, 2, 3]))
        ]
        self.kinds["list"] += len(values) > 1
        return {name: values if len(values) > 1 else values[0]}

    def _value(self, pool, *, typed):
        makers = {
            "literal": lambda text: text,
            "other case": lambda text: self.random.choice([text.upper(), text.lower(), text.swapcase()]),
            "wildcard": self._wildcard,
            "subtree": lambda _: "*," + self.random.choice(DNS).partition(",")[2],
            "regex": self._regex_like,
            "random regex": lambda _: f"/{self._regex(3)}/",
            "null": lambda _: None,
            "number": lambda _: self.random.choice([7, 1, 0, -3, 2**40]),
            "boolean": lambda _: self.random.random() < 0.5,
        }
        [kind] = self.random.choices(list(makers), [3, 2, 4, 2, 3, 3, 1, *[3 if typed else 0.3] * 2])
        self.kinds[kind] += 1
        value = makers[kind](self.random.choice(pool))
        return self._value(pool, typed=typed) if _depends_on_version(value) else value

    def _wildcard(self, text):
        chars = [
            self.random.choice(["?", f"\\{char}", char.lower()]) if self.random.random() < 0.1 else char
            for char in text
        ]
        start = self.random.randint(0, len(chars))
        chars[start : self.random.randint(start, len(chars))] = "*"
        return "".join(chars)

    def _regex_like(self, text):
        cut = self.random.randint(0, len(text))
        head = re.sub(r"\W", lambda found: f"\\{found[0]}", self.random.choice([text, text.lower()])[:cut])
        form = self.random.choice(["{}.*", "{}@", "{}[^x]+", "~({}@)", "{}@&@m", "{}({})*", "{}@|{}"])
        return f"/{form.format(head, self._regex(2))}/"

    def _regex(self, depth):
        pick = self.random.choice
        if self.random.random() < 0.02:
            return pick(STRAY)
        if depth == 0:
            return pick(REGEX_PIECES)
        one, other = self._regex(depth - 1), self._regex(depth - 1)
        form = pick(
            [
                "{}",
                "{}{}",
                "{}{}",
                "{}@",
                "@{}",
                "({}|{})",
                "({}&{})",
                "~({})",
                "~{}",
                "({})*",
                "{}+",
                "{}?",
                "({}){{1,2}}",
                "{}{{2,}}",
            ]
        )
        return form.format(one, other)
