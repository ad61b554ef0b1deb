"""The recordings, one folder for each release, and what it means to keep to one."""

import json
import re
from pathlib import Path

RELEASES = Path(__file__).with_name("releases")
ALL = sorted(folder.name for folder in RELEASES.glob("*"))

# Sentences are for people, and may be improved.
PROSE = ("message", "note", "notes", "warnings")


def load(release, part, **places):
    """`places` fills in what differs from one lab to the next, such as `HOME` for `<HOME>`."""
    text = (RELEASES / release / f"{part}.json").read_text()
    return json.loads(re.sub("<([A-Z]+)>", lambda found: places.get(found[1], found[0]), text))


def breaks(promised, actual, path=""):
    """Where `actual` departs from what was promised. An object may gain keys."""
    if type(promised) is not type(actual):
        return [f"{path}: {promised!r} has become {actual!r}"]
    if isinstance(promised, str | list) and path.rpartition("/")[2] in PROSE:
        return []
    if isinstance(promised, dict):
        missing = [f"{path}/{key} is gone" for key in promised if key not in actual]
        shared = [key for key in promised if key in actual]
        return missing + [found for key in shared for found in breaks(promised[key], actual[key], f"{path}/{key}")]
    if isinstance(promised, list) and len(promised) == len(actual):
        pairs = enumerate(zip(promised, actual, strict=True))
        return [found for index, pair in pairs for found in breaks(*pair, f"{path}/{index}")]
    return [] if promised == actual else [f"{path}: {promised!r} has become {actual!r}"]


def still_takes(promised, actual):
    """Whether every call that fits the promised parameters still fits. Both are as `surface.parameters` gives them."""
    old, new = promised.split(), actual.split()
    by_position = [[item for item in items if not item.startswith("*")] for items in (old, new)]
    in_order = all(b.rstrip("=") == a.rstrip("=") for a, b in zip(*by_position, strict=False))
    old = [item[1:] if {item[1:], f"{item[1:]}="} & set(new) and item[0] == "*" else item for item in old]  # By either.
    kept = all(item in new or f"{item}=" in new for item in old)
    return (
        in_order and kept and all(item in old or item.endswith("=") or item.startswith(("**", "...")) for item in new)
    )


def series(operator):
    """Each metric's label names."""
    return {
        sample.name: sorted(sample.labels) for sample in operator.samples() if sample.name.startswith("rolemapper_")
    }
