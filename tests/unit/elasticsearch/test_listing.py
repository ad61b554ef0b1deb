import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rolemapper.elasticsearch import listing
from rolemapper.elasticsearch.listing import ListingParser, TooMany
from rolemapper.models.mapping import StoredMapping
from rolemapper.models.marker import Marker
from rolemapper.models.owner import Owner
from rolemapper.text.jsonstream import Reader

TEXT = st.text(alphabet='a"\\{}[],: é\U0001f600', max_size=6)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)
MARKER = Marker("default", "team", "readers", "default")


def chunks(value, size=2**16):
    text = value if isinstance(value, bytes) else json.dumps(value, ensure_ascii=False).encode()
    return (text[start : start + size] for start in range(0, len(text), size))


def body(**fields):
    metadata = fields.pop("metadata", {}) | {"rolemapper": MARKER._asdict()}
    return {"enabled": True, "roles": ["viewer"], "rules": {"field": {"groups": "sre"}}, "metadata": metadata} | fields


def parse(stored, owner=Owner()):  # noqa: B008
    return ListingParser(owner).parse(chunks({"m": stored}))["m"][1]


@given(st.dictionaries(TEXT, VALUES), st.integers(1, 9))
def test_however_the_text_is_cut_it_reads_as_the_whole_does(document, size):
    reader = Reader(chunks(document, size))
    assert {key: reader.value()[1] for key in reader.members()} == document
    reader.end()
    wrapped = {key: [value] for key, value in document.items()}
    reader = Reader(chunks(wrapped, size))
    assert {key: json.loads("".join(reader.pieces())) for key in reader.members()} == wrapped


def test_a_listing_that_ends_early_is_never_taken_for_a_shorter_one():
    text = json.dumps({"a": body(), "b": body()}).encode()
    for broken in (*(text[:end] for end in range(len(text))), text + b"{}"):
        with pytest.raises(ValueError):  # noqa: PT011
            ListingParser(Owner()).parse(chunks(broken, 7))


@pytest.mark.parametrize("size", [2000, 4_000_000], ids=["abridged", "too large to parse"])
@pytest.mark.parametrize("field", ["metadata", "rules", "roles", "role_templates"])
def test_of_a_large_mapping_little_is_kept_but_a_change_anywhere_shows(field, size):
    def padded(last):
        text = "x" * size + last
        shapes = {"metadata": {"a": text}, "rules": {"field": {"dn": text}}, "role_templates": [{"template": text}]}
        return body(**{field: shapes.get(field, [text])})

    first = parse(padded("1"))
    assert first.marker == MARKER
    assert len(first.content) < 1000
    assert first == parse(padded("1"))
    assert first.changed_keys(parse(padded("2"))) == [field]
    assert parse(padded("1"), owner=None) == StoredMapping.from_body(padded("1"))


def test_what_the_tenants_are_held_against_is_kept_whole_but_only_for_our_own():
    roles = [f"role-{index}" for index in range(500)]
    assert parse(body(roles=roles)).grants == roles
    assert len(str(parse(body(roles=roles), Owner("another")).grants)) < 300


@pytest.mark.parametrize("size", [2000, 4_000_000])
def test_padding_does_not_hide_that_a_mapping_is_read_only(size):
    assert parse(body(metadata={"a": "x" * size, "_read_only": True})).read_only
    assert not parse(body(metadata={"a": "x" * size})).read_only


def test_an_endless_listing_is_given_up(monkeypatch):
    monkeypatch.setattr(listing, "_MOST_KEPT_MIB", 1)
    with pytest.raises(TooMany, match="1 MiB"):
        ListingParser(Owner()).parse(chunks({f"m{index}": body() for index in range(3000)}))
