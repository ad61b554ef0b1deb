"""Validation errors for users. Each names the place, the cause and the fix."""

import difflib
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, ClassVar, NamedTuple, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)
from pydantic.alias_generators import to_camel

from rolemapper.text.characters import find_confusable
from rolemapper.text.jsontext import Json, quote

Path = tuple[str | int, ...]

# Marks a field in a CRD whose null must reach the operator. The API server would otherwise drop the field.
NULLABLE: Json = {"nullable": True}

_PLAIN_KEY = re.compile(r"[A-Za-z_][\w-]{0,62}", re.ASCII)
_SHOWN = 10
_MOST_PROBLEMS = 100
_NOT_LISTED = f"there are more problems from here on; fix the first {_MOST_PROBLEMS}, and check again."
_WIDENING_NULL = "has no value, which would allow more than any value does; give it one, or remove the key."
_EXPECTED = {
    "string_type": "text; put it in quotes",
    "bool_type": "true or false, without quotes",
    "bool_parsing": "true or false",
    "float_parsing": "a number",
    "list_type": "a list; write it as [...]",
    "dict_type": "an object of keys and values",
    "model_type": "an object of keys and values",
}


class Problem(NamedTuple):
    """What is wrong at one path within a document. `models.findings.Finding` adds the file and the line."""

    path: Path
    text: str

    def at(self, path: Path) -> Self:
        """Returns the same problem at another path."""
        return type(self)(path, self.text)

    def under(self, *parents: str | int) -> Self:
        return self.at((*parents, *self.path))

    def __str__(self) -> str:
        return f"{format_path(self.path)}: {self.text}" if self.path else self.text


class Invalid(ValueError):
    """The exception for invalid input. It keeps the first hundred problems, and a last one says if there are more.

    Pass the problems lazily: a spec can have hundreds of thousands, and each costs time and memory.
    """

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(islice(problems, _MOST_PROBLEMS + 1))
        if len(self.problems) > _MOST_PROBLEMS:
            self.problems[-1] = Problem(self.problems[-1].path, _NOT_LISTED)

    def __str__(self) -> str:
        more = min(len(self.problems), _MOST_PROBLEMS) - _SHOWN
        over = "over " if len(self.problems) > _MOST_PROBLEMS else ""
        return " ".join(map(str, self.problems[:_SHOWN])) + (f" And {over}{more} more." if more > 0 else "")


def refuse(problems: Iterable[Problem]) -> None:
    """Raises `Invalid` if there are any problems."""
    if found := list(islice(problems, _MOST_PROBLEMS + 1)):
        raise Invalid(found)


def format_path(path: Path) -> str:
    starts = (step[:80] if isinstance(step, str) else step for step in path)  # Many paths may share one huge key.
    steps = (f".{step}" if _PLAIN_KEY.fullmatch(str(step)) else f"[{quote(step, 80)}]" for step in starts)
    return "".join(steps).removeprefix(".")


def cel(rule: str, message: str) -> Json:
    """Returns a validation rule for the CRD, so that the API server refuses the mistake when it is applied."""
    return {"x-kubernetes-validations": [{"rule": rule, "message": message}]}


def unknown_key(key: str, known: Iterable[str]) -> Problem:
    by_letters = {name.lower(): name for name in known}
    close = difflib.get_close_matches(key[:80].lower().replace("_", ""), by_letters, n=1)
    fix = f"did you mean {by_letters[close[0]]}?" if close else f"use one of {', '.join(by_letters.values())}."
    cause = f", with {confusable}" if (confusable := find_confusable(key[:200])) else ""
    return Problem((key,), f"unknown key{cause}; {fix}")


def translate(error: ValidationError) -> Iterator[Problem]:
    for item in error.errors(include_url=False):
        cause = item.get("ctx", {}).get("error")
        if isinstance(cause, Invalid):
            yield from (problem.under(*item["loc"]) for problem in cause.problems)
        elif cause is not None:
            yield Problem(item["loc"], str(cause))
        elif item["type"] == "missing":
            yield Problem(item["loc"], "is required; add it.")
        elif item["type"] in _EXPECTED:
            yield Problem(item["loc"], f"{quote(item['input'], 60)} must be {_EXPECTED[item['type']]}.")
        else:
            expected = re.sub(r"^\w+ should", "must", item["msg"]).removesuffix(" after validation")
            yield Problem(item["loc"], f"{quote(item['input'], 60)} {expected}.")


def _validate_items(items: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(items, list | dict):
        return handler(items)
    valid: Any = [] if isinstance(items, list) else {}

    def problems() -> Iterator[Problem]:
        for place, item in enumerate(items) if isinstance(items, list) else items.items():
            try:
                if isinstance(items, list):
                    valid.extend(handler([item]))
                else:
                    valid.update(handler({place: item}))
            except ValidationError as error:
                for problem in translate(error):
                    yield problem.at((place, *problem.path[1:])) if isinstance(items, list) else problem

    refuse(problems())
    return valid


# Annotates a list or a dictionary whose validation must stop once there are enough problems. Pydantic would make an
# error for every item first. A limit on the length must come after this annotation.
ITEM_BY_ITEM = WrapValidator(_validate_items)


class Spec(BaseModel):
    """The base of every model that a user writes. It coerces nothing, and reports up to a hundred problems at once."""

    model_config = ConfigDict(alias_generator=to_camel, strict=True, frozen=True, defer_build=True)

    # The keys that limit access. Unlike any other key, these may not be null: a value has probably been lost.
    widened_by_null: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def parse(cls, data: object, *path: str | int) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise Invalid(problem.under(*path) for problem in translate(error)) from None

    @classmethod
    def check_together(cls, data: Json) -> Iterable[Problem]:
        """Returns the problems that involve several fields. It gets raw data, so it runs even if a field is invalid."""
        return ()

    @model_validator(mode="wrap")
    @classmethod
    def _collect_problems(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, dict):
            return handler(data)
        known = [field.alias or name for name, field in cls.model_fields.items()]
        # The API server drops a field that is null, so a file must mean the same without it.
        given = {key: value for key, value in data.items() if value is not None}
        problems = chain(
            (unknown_key(key, known) for key in data if key not in known),
            (Problem((key,), _WIDENING_NULL) for key in cls.widened_by_null if key in data and key not in given),
            cls.check_together(given),
        )
        try:
            model = handler(given)
        except ValidationError as error:
            raise Invalid(chain(problems, translate(error))) from None
        refuse(problems)
        return model
