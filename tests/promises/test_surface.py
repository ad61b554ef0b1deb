"""A program written against a release keeps working."""

import dataclasses
import importlib
import pkgutil
import subprocess
import sys

import pytest

from rolemapper import api
from rolemapper._compat.tables import MOVED
from rolemapper.models.addresses import address_hash
from tests.lab.scene import ROOT
from tests.promises import surface
from tests.promises.releases import ALL, breaks, load, still_takes


@pytest.mark.parametrize("release", ALL)
def test_its_flags_variables_resource_fields_and_chart_values_remain(release):
    promised, actual = load(release, "surface"), surface.describe(ROOT / "charts/rolemapper")
    [egress] = actual["chart defaults"]["networkPolicy"]["egress"]
    if release == "948da9b":  # It shut out OpenShift's DNS, and a corrected fault is no break.
        egress["ports"] = [item for item in egress["ports"] if item["port"] != 5353]
    for command, flags in promised["flags"].items():
        required = {flag for flag, about in flags.items() if about.pop("required")}
        assert {flag for flag, about in actual["flags"][command].items() if about["required"]} <= required
    assert breaks({part: promised[part] for part in actual}, actual) == []
    assert {url: address_hash([url]) for url in promised["address hash"]} == promised["address hash"]


@pytest.mark.parametrize("release", ALL)
def test_its_classes_and_functions_import_from_their_paths_and_take_the_same_calls(release):
    broken = []
    for module, things in load(release, "surface")["modules"].items():
        imported = importlib.import_module(module)
        for name, members in things.items():
            if not callable(thing := getattr(imported, name, None)):
                broken.append(f"{module}.{name} is gone")
                continue
            actual = surface.signatures(thing)
            for member, promised in members.items():
                if member not in actual or not still_takes(promised or "", actual[member] or ""):
                    broken.append(f"{module}.{name}.{member}({promised}) has become {actual.get(member, 'nothing')}")
    assert broken == []


@pytest.mark.parametrize("release", ALL)
def test_its_constants_import_from_their_paths(release):
    constants = load(release, "constants").items()
    missing = [
        f"{m}.{name}" for m, names in constants for name in names if not hasattr(importlib.import_module(m), name)
    ]
    assert missing == []


def test_the_releases_are_recorded():
    assert {"948da9b", "30c0333"} <= set(ALL)


@pytest.mark.parametrize(
    ("actual", "kept"),
    [
        ("a b= *c=", True),
        ("a= b= d= *c= *e=", True),
        ("a b= c=", True),
        ("a b= c", False),
        ("a b *c=", False),
        ("b= a *c=", False),
        ("a d= b= *c=", False),
        ("a b=", False),
        ("a b= *c= *e", False),
    ],
)
def test_a_signature_may_only_gain_what_can_be_left_out(actual, kept):
    assert still_takes("a b= *c=", actual) is kept


def test_an_output_may_only_gain_keys_and_be_reworded():
    promised = {"steps": [{"action": "create", "message": "Old.", "count": 1}]}
    assert not breaks(promised, {"steps": [{"action": "create", "message": "New.", "count": 1, "more": 2}]})
    assert len(breaks(promised, {"steps": [{"action": "update", "count": True}]})) == 3
    assert breaks(promised, {"steps": []})


def test_an_old_path_gives_the_successor_itself_and_a_wrong_one_still_fails():
    for old, new in (item for item in MOVED.items() if ":" in item[0]):
        assert pkgutil.resolve_name(f"rolemapper.{old}") is pkgutil.resolve_name(f"rolemapper.{new}")
    with pytest.raises(ImportError):
        from rolemapper.reconcile.gate import Nothing  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("rolemapper.reconcile.nothing")


def test_the_old_paths_load_nothing_at_start():
    loaded = run_python("import rolemapper, sys; print(*sorted(name for name in sys.modules if 'rolemapper' in name))")
    assert [name for name in loaded.split() if "._compat" not in name] == ["rolemapper"]


def test_a_nested_package_that_has_moved_imports_in_every_way():
    program = """
import rolemapper.inputs.shell.curl, rolemapper.cli.reading.shell.curl
from rolemapper.cli.reading.shell import curl
from rolemapper.models.cautions import *
print(curl is rolemapper.cli.reading.shell.curl, curl.Call is rolemapper.inputs.shell.curl.Call, bool(Caution and Code))
"""
    assert run_python(program) == "True True True\n"


def test_old_attributes_and_keywords_work_on_objects_that_the_new_code_makes():
    from rolemapper.models.mapping import Mapping, Terms

    terms = Terms(owed=("ana",))._replace(owed=("kim",))
    mapping = dataclasses.replace(Mapping("{}", bulk=None), terms=terms)
    assert mapping.expiry.pending_logouts == ("kim",)
    assert mapping.abridged().owing(()).terms.owed == ()
    assert mapping == Mapping("{}", expiry=terms)


def test_a_new_release_promises_only_the_api():
    recorded = surface.modules()
    assert list(recorded) == ["rolemapper.api"]
    names = recorded["rolemapper.api"]
    assert list(names) == api.__all__
    assert names["load"] == {"": "...paths *namespace= *connection= *realms= *no_other_roles="}
    assert set(names["Config"]) == {"explain", "who", "diff", "test", "notes", "skipped"}
    results = {"roles", "privileges", "has_changes", "denied", "allowed_expiring", "passed", "warnings"}
    assert set(names["DiffReport"]) == {*results, "to_json"}


def run_python(program):
    return subprocess.check_output([sys.executable, "-W", "error", "-c", program], cwd=ROOT, text=True)


def test_old_calls_return_plain_text_and_tuples_of_the_old_length():
    program = """
import rolemapper.models.rolemapping, yaml
from rolemapper.elasticsearch.endpoint import Endpoint
from rolemapper.models import cautions, mapping, names, nulls
warning = cautions.Caution(("a",), "text", cautions.Code.NOT_TEXT)
texts = [str(warning), warning.code.after("a"), nulls.WARNING, *Endpoint(("https://a",), skip_verify=True).warnings()]
yaml.safe_dump([*texts, *cautions.without((), texts), *cautions.foremost(texts, 2, 20)])
name, plural = names.ROLE_MAPPING
print(rolemapper.models.jsontext.quote(name), "Mapping" in dir(mapping))
"""
    assert run_python(program) == '"RoleMapping" True\n'
