"""Sets of role names, which may be infinite."""

from collections.abc import Iterable
from dataclasses import replace

from rolemapper.analysis.shapes import Shape, Slot
from rolemapper.analysis.texts import Test, escaped
from rolemapper.evaluator.languages import Algebra
from rolemapper.text.globs import compile_glob


def is_glob(text: str) -> bool:
    return "*" in text or "?" in text


class RoleSet:
    """The role names that match both `glob` and `within`, except those in `but`."""

    def __init__(self, glob: str, but: Iterable[str] = (), within: str = "*") -> None:
        self._globs, self._but, make = (glob, within), dict.fromkeys(but), Algebra()
        term = make.intersection([*map(make.glob, self._globs), make.complement(make.union(map(make.text, self._but)))])
        self.test = Test(make, term)
        self.is_all = term is make.anything

    def __contains__(self, role: str) -> bool:
        return role not in self._but and all(compile_glob(glob).fullmatch(role) for glob in self._globs)

    def filling(self, prefix: str, slot: Slot, suffix: str, *, open_ended: bool) -> Test:
        """Returns a test for the slot's values that make a role of this set between the prefix and the suffix."""
        term = self.test.term
        for char in prefix:
            term = term.after(ord(char))
        view = escaped if slot.escaped else str
        return replace(self.test, term=term, view=view, suffix=suffix, open_ended=open_ended)


def test_of(shape: Shape) -> Test:
    make = Algebra()
    return Test(make, make.sequence([make.text(piece) if isinstance(piece, str) else make.anything for piece in shape]))


def glob_of(shape: Shape) -> str:
    return "".join(piece if isinstance(piece, str) else "*" for piece in shape)
