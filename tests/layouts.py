"""Folders with kustomizations. The unit tests check the expected output, and tests/e2e checks it against kustomize."""

K = "kustomization.yaml"


def mapping(name, role="viewer", metadata="", value="sre", more=""):
    return (
        f"apiVersion: rolemapper.dev/v1\nkind: RoleMapping\nmetadata: {{name: {name}, {metadata}}}\n"
        f"spec:\n  roles: [{role}]\n  rules:\n    field:\n      groups: {value}\n{more}"
    )


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


_CONNECTION = (
    "apiVersion: rolemapper.dev/v1\nkind: ElasticsearchConnection\nmetadata: {name: c, namespace: own}\n"
    "spec: {urls: ['https://es.example.com'], auth: {tokenSecretRef: {name: es, key: a}}}\n"
)
_LOCAL = "annotations: {config.kubernetes.io/local-config: '%s'}"

# For each layout: its files, and the resources that building the folder `app` gives.
FOLLOWED = {
    **{
        name: ({f"app/{name}": "resources: [a.yaml]", "app/a.yaml": mapping("a"), "app/b.yaml": mapping("b")}, ["/a"])
        for name in (K, "kustomization.yml", "Kustomization")
    },
    "namespace": (
        {
            f"app/{K}": "namespace: team\nresources: [a.yaml, c.yaml]",
            "app/a.yaml": mapping("a", metadata="namespace: own", more="  connectionRef: {name: c, namespace: own}"),
            "app/c.yaml": _CONNECTION,
        },
        ["team/a", "team/c"],
    ),
    "outside": ({f"app/{K}": "resources: [../shared/a.yaml]", "shared/a.yaml": mapping("a")}, ["/a"]),
    "nested": (
        {
            f"app/{K}": "namespace: outer\nbases: [../base]\nresources: [sub/]\npatches: []",
            f"app/sub/{K}": "resources: [b.yaml]",
            "app/sub/b.yaml": mapping("b"),
            f"app/unused/{K}": "resources: [c.yaml]",
            "app/unused/c.yaml": mapping("c"),
            f"base/{K}": "apiVersion: kustomize.config.k8s.io/v1beta1\nkind: Kustomization\n"
            "namespace: inner\nresources: [a.yaml]",
            "base/a.yaml": mapping("a"),
        },
        ["outer/a", "outer/b"],
    ),
    "one base in two namespaces": (
        {
            f"app/{K}": "resources: [one, two]",
            f"app/one/{K}": "namespace: one\nresources: [../base]",
            f"app/two/{K}": "namespace: two\nresources: [../base]",
            f"app/base/{K}": "resources: [a.yaml]",
            "app/base/a.yaml": mapping("a", more="  connectionRef: {name: c}"),
        },
        ["one/a", "two/a"],
    ),
    "any suffix": (
        {f"app/{K}": "resources: [a.txt, b.bak]", "app/a.txt": mapping("a"), "app/b.bak": mapping("b")},
        ["/a", "/b"],
    ),
    "list": (
        {
            f"app/{K}": "namespace: team\nresources: [a.yaml]",
            "app/a.yaml": "apiVersion: v1\nkind: List\nitems:\n- " + mapping("a").replace("\n", "\n  "),
        },
        ["team/a"],
    ),
    "local configuration": (
        {
            f"app/{K}": "resources: [a.yaml]",
            "app/a.yaml": "---\n".join(mapping(f"is-{text}", metadata=_LOCAL % text) for text in ("true", "false")),
        },
        ["/is-false"],
    ),
}

# Values as they are written, and what kustomize makes of them.
VALUES = {
    "2026-03-31": "2026-03-31T00:00:00Z",
    "2026-3-1": "2026-03-01T00:00:00Z",
    "2026-03-31 10:00:00": "2026-03-31T10:00:00Z",
    "2026-03-31t1:2:3Z": "2026-03-31T01:02:03Z",
    "2026-03-31T10:00:00.120Z": "2026-03-31T10:00:00.12Z",
    "2026-03-31T10:00:00.000+00:00": "2026-03-31T10:00:00Z",
    "!!timestamp '2026-03-31'": "2026-03-31T00:00:00Z",
    "2026-03-31T10:00:00Z": "2026-03-31T10:00:00Z",
    "2026-03-31T10:00:00+02:00": "2026-03-31T10:00:00+02:00",
    "2026-03-31T10:00:00": "2026-03-31T10:00:00",
    "2026-03-31 10:00:00Z": "2026-03-31 10:00:00Z",
    "2026-02-30": "2026-02-30",
    "'2026-03-31'": "2026-03-31",
    "!!str 2026-03-31": "2026-03-31",
    "no": "no",
    "On": "On",
    "True": True,
    "010": 8,
}

# Rules as they are written, and what kustomize makes of them.
RULES = {
    "{field: {groups: }}": {"field": {"groups": ""}},
    "{field: {groups: null}}": {"field": {"groups": None}},
    "\n    field:\n      groups:": {"field": {"groups": None}},
    "{field: {groups: [2026-03-31]}}": {"field": {"groups": ["2026-03-31T00:00:00Z"]}},
    "{field: {groups: 2026-03-31 10:00:00}}": {"field": {"groups": "2026-03-31 10:00:00"}},
    "{any: [{field: &a {groups: a}}, {field: {groups: b, <<: *a}}]}": {
        "any": [{"field": {"groups": "a"}}, {"field": {"groups": "b"}}]
    },
}


def with_rules(name, rules):
    return f"{mapping(name).partition('  rules:')[0]}  rules: {rules}\n"
