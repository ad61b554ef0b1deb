import codecs
import json

import pytest
import yaml
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from rolemapper.cli.commands import export
from rolemapper.cli.output import ExportFormat
from rolemapper.inputs.errors import CannotRun
from rolemapper.inputs.manifests import read_manifests

CLEAN = """\
apiVersion: rolemapper.dev/v1
kind: RoleMapping
metadata: {name: readers}
spec:
  roles: [viewer]
  rules:
    any:
      - field: {groups: équipe😀}
      - field: {dn: équipe😀}
"""
AS_JSON = json.dumps(yaml.safe_load(CLEAN), indent="\t")
FOREIGN = "apiVersion: v1\nkind: ConfigMap\ndata: {a: 1, a: 2}\n---\napiVersion: example.com/v1\nkind: RoleMapping\n"

SAVED_AS = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16 from PowerShell": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "CR alone": CLEAN.replace("\n", "\r").encode(),
    "empty documents": f"%YAML 1.1\n---\n---\n# nothing\n--- # note\n{CLEAN}...\n---".encode(),
    "files joined by cat": f"{FOREIGN}\ufeff---\n{CLEAN}".encode(),
    "a List": yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": [yaml.safe_load(CLEAN)]}).encode(),
    "JSON with tabs and escapes": AS_JSON.encode(),
    "a stream of JSON": ('{"kind": "Secret"}' + AS_JSON).encode(),
    "JSON after other kinds": f"{FOREIGN}---\n{json.dumps(yaml.safe_load(CLEAN), ensure_ascii=False)}\n".encode(),
    "anchors": CLEAN.replace("groups: ", "groups: &team ").replace("dn: équipe😀", "<<: {dn: *team}").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "in.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_manifests([str(tmp_path / "in.yaml")], "default")

    return read


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_means_the_same_as_a_clean_one(read, way):
    found = read(SAVED_AS[way])
    assert found.findings == []
    assert [(item.key, item.mapping) for item in found.manifests] == [
        (item.key, item.mapping) for item in read(CLEAN).manifests
    ]


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 8}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (CLEAN + "  roles: [editor]\n", 10, 'the key "roles" is given twice, first on line 5'),
        (AS_JSON.replace('"spec": {', '"spec": {"roles": [],'), 8, "is given twice"),
        (CLEAN.replace("  rules", "\trules"), 6, "indented with a tab"),
        (CLEAN.replace("dn: équipe😀", "dn: *"), 9, "put it in quotes"),
        (CLEAN.replace("dn: équipe😀", "dn: *admins"), 9, "put it in quotes"),
        (CLEAN.replace("dn: équipe😀", "dn: {{ .Values.dn }}"), 9, "render it first"),
        (CLEAN.replace("dn: équipe😀", "dn: .inf"), 9, "JSON cannot hold"),
        (CLEAN.replace("[viewer]", "[no]"), 5, "spec.roles[0]: false must be text"),
        (CLEAN.replace("dev/v1", "io/v1"), 1, "use rolemapper.dev/v1"),
        (CLEAN.replace("RoleMapping", "Rolemapping"), 2, "is not a kind"),
        (CLEAN.replace("readers", "Readers"), 3, "is not a Kubernetes name"),
        (CLEAN.replace("spec:", "spec:\n  enabeld: false"), 5, "did you mean enabled?"),
        (f"{CLEAN}---\n{CLEAN}", 13, "also defined at"),
        (f"{CLEAN}---\n{CLEAN.replace('readers', 'other')}  name: readers\n", 20, "also claimed by default/readers"),
        (CLEAN.replace("😀", "").encode("latin-1"), 8, "not valid UTF-8"),
        (CLEAN + "# \x00", 10, "control character"),
        (AS_JSON[:-20], 21, "this is not JSON"),
        ("a: " + "[" * 100_000, 1, "nested more than 120 levels"),
        ('{"a":' * 100_000, 1, "nested more than 120 levels"),
        ("a: &a [*a]", 1, "has no anchor"),
        (BOMB, 7, "aliases expand to more than 8 MiB"),
    ],
    ids=lambda value: value if isinstance(value, int) else str(value)[-30:],
)
def test_a_fault_gets_its_line_and_its_cause(read, content, line, words):
    [finding] = read(content).findings
    assert finding.line == line
    assert finding.severity == "error"
    assert words in str(finding)


def test_a_broken_document_does_not_hide_the_next(read):
    assert [finding.line for finding in read(f"a: [\n---\n{CLEAN}  refresh: soon\n").findings] == [2, 12]


def test_an_oversized_file_is_refused(read):
    with pytest.raises(CannotRun, match="limit of 32 MiB"):
        read(b"#" * (32 * 2**20 + 1))


JUNK = st.sampled_from(
    [None, True, 0, 1.5, 10**30, "", "x", "/(/", "{{", [], [None], [[1]], {}, {"a": {}}, {"field": 1}]
)


def _paths(value, path=()):
    yield path
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield from _paths(item, (*path, key))


def _replaced(value, path, junk):
    if not path:
        return junk
    value = value.copy()
    value[path[0]] = _replaced(value[path[0]], path[1:], junk)
    return value


def test_no_value_in_any_place_causes_a_crash(tmp_path, capsys):
    mapping = yaml.safe_load(CLEAN)
    template = {"template": {"source": "{{username}}", "params": {}}, "format": "json"}
    selector = {
        "namespace": "a",
        "matchLabels": {"a": "b"},
        "matchExpressions": [{"key": "a", "operator": "In", "values": ["b"]}],
    }
    mapping["spec"] |= {
        "roles": [],
        "roleTemplates": [template],
        "name": "n",
        "connectionSelector": selector,
        "metadata": {"a": 1},
    }
    mapping["metadata"] |= {"namespace": "a", "labels": {"a": "b"}, "annotations": {"a": "b"}}
    connection = mapping | {
        "kind": "ElasticsearchConnection",
        "spec": {"urls": ["https://a"], "auth": {"username": "a"}, "tenants": [{"roles": []}]},
    }
    marker = {"rolemapper": {"owner": "a", "namespace": "a", "name": "a", "connection": "a/b"}}
    answer = {
        "m": {
            "enabled": True,
            "roles": [],
            "role_templates": [template],
            "rules": mapping["spec"]["rules"],
            "metadata": marker,
        }
    }
    file, samples = tmp_path / "in.json", [mapping, connection, answer]
    outcomes = set()

    @seed(1)
    @settings(max_examples=600, deadline=None, database=None)
    @given(st.sampled_from([(sample, path) for sample in samples for path in _paths(sample)]), JUNK)
    def check(place, junk):
        file.write_text(json.dumps(_replaced(*place, junk)))
        outcomes.add(("validate", not read_manifests([str(file)], "default").errors))
        try:
            outcomes.add(("export", export.export(export.from_files([str(file)], None, []), None, ExportFormat.YAML)))
        except CannotRun as refusal:
            outcomes.add(("export", refusal.lines[0].startswith(str(file))))

    check()
    assert len(outcomes) == 4


def test_the_released_read_files_takes_several_paths_and_its_options(tmp_path):
    from rolemapper.cli.reading.files import read_files

    for name in ("a.yaml", "b.sh", ".c.yaml", "d.json"):
        (tmp_path / name).write_text("{}")
    paths = [str(tmp_path), str(tmp_path / "a.yaml")]

    def names(*options):
        return [(file.name.rpartition("/")[2], file.named) for file in read_files(paths, *options)]

    assert names() == [("d.json", False), ("a.yaml", True)]
    assert names(None, ["*.json"]) == [(".c.yaml", False), ("b.sh", False), ("a.yaml", True)]
