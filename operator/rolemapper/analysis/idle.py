"""Finds checks that cannot fail, because nothing in the input can give the role that they are about."""

import re
from collections.abc import Iterator, Sequence

from rolemapper.analysis.grants import Grants
from rolemapper.analysis.mapping_set import MappingSet
from rolemapper.analysis.roles import glob_of
from rolemapper.evaluator.hints import is_slip
from rolemapper.models.warnings import Code, SpecWarning
from rolemapper.text.globs import compile_glob, globs_overlap
from rolemapper.text.words import word


def find_idle_globs(globs: Sequence[str], sides: Sequence[MappingSet]) -> Iterator[tuple[str, SpecWarning]]:
    """Returns a warning for each glob that looks misspelt, or that matches no role that any side can give."""
    grants = [grant for side in sides if globs for grant in Grants(side.mappings).all]
    named = sorted({role for grant in grants for role in grant.named})
    templates = [template for grant in grants for template in grant.templates]
    forms = {form for template in templates for form in list(map(glob_of, template.shapes)) or ["*"]}
    for glob in globs:
        if any(map(compile_glob(glob).fullmatch, named)):
            continue
        pieces = re.split(r"[,\s]+", glob)
        if similar := next((role for role in named if is_slip(glob, role) or role in pieces), None):
            fix = "name one role in each check" if similar in pieces else "check the spelling"
            text = f"no mapping gives {word(glob)}, so this check cannot fail, but one gives {word(similar)}; {fix}."
            yield glob, SpecWarning((), text, Code.MISSPELT_NEVER)
        elif not any(globs_overlap(form, glob) for form in forms) and not any(
            side.gaps or side.doubt_about(glob) for side in sides
        ):
            text = f"no mapping gives a role named {word(glob)}, so this check cannot fail until one does."
            yield glob, SpecWarning((), text, Code.CANNOT_FAIL)


def describe_idle_denials(denied: Sequence[str], sides: Sequence[MappingSet]) -> list[str]:
    """Returns those warnings for the globs of `--deny-gain`."""
    return [f"warning: --deny-gain: {warning}" for _, warning in find_idle_globs(denied, sides)]
