"""Lets temporary grants pass the `--deny` options of `diff` and `plan`.

The comparison is made again without the grants that end in time, and only what it still denies is denied. So a gain
does not pass if anything else also causes it, such as a second mapping, a wider role or a manifest that is held back.
"""

import math
from dataclasses import replace

from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.privileges.denials import Denials
from rolemapper.analysis.reports.diff import AccessChanges, compare_access


def allow_expiring(changes: AccessChanges, seconds: int | None) -> AccessChanges:
    """Returns the same changes, without the denials that are due only to grants which end within this time."""
    if seconds is None or not changes.is_denied:
        return changes
    old, new, privileges = changes.old, changes.new, changes.privileges
    limit = math.ceil(new.ends.at) + seconds  # `rolemapper grant` rounds its end up to a whole second too.
    if not (short := new.ends.ending_by(limit)):
        return changes
    lasting = {name: fields for name, fields in new.mappings.items() if name not in short}
    denials = Denials(list(privileges.denied_indices), privileges.denied_admin is not None)
    waived = {name: fields for name, fields in new.mappings.items() if name in short}
    without = new._replace(mappings=lasting, ends=new.ends.without(short), waived=waived)
    rest = compare_access(old, without, changes.denied, None, denials)
    privileges = replace(
        privileges, denied_indices=rest.privileges.denied_indices, denied_admin=rest.privileges.denied_admin
    )
    changed = [name for name in short if _version(old, name) != _version(new, name)]
    allowed = () if rest.is_denied else sorted(changed or short)
    return replace(changes, denied=rest.denied, privileges=privileges, allowed=allowed)


def _version(side: MappingSet, name: str) -> object:
    return side.mappings.get(name), side.ends.times.get(name)
