"""Where each released name has gone. Module paths omit `rolemapper.`.

- `MOVED` leads from an old module to the one that holds its names now, and from an old `module:name` to the new one.
- `MEMBERS` lists, for a class as `module:Class`, each old attribute with its new name. A renamed field can also be
  passed under its old name. A value such as `_compat.models:method` names a method or a property that is kept here.
- `PARAMETERS` lists, for `module:function` or `module:Class.method`, each old parameter with its new name.
"""

from rolemapper._compat.tables import commands, engine, evaluator, inputs, runtime

_AREAS = (commands, engine, evaluator, inputs, runtime)

MOVED: dict[str, str] = {old: new for area in _AREAS for old, new in area.MOVED.items()}
MEMBERS: dict[str, dict[str, str]] = {key: value for area in _AREAS for key, value in area.MEMBERS.items()}
PARAMETERS: dict[str, dict[str, str]] = {key: value for area in _AREAS for key, value in area.PARAMETERS.items()}
