"""Validation, with failures told by file, line, key and what was expected."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from .errors import ConfigError, suggest
from .yaml_text import Document, KeyPath

# More than this many at once usually share one cause.
MOST_PROBLEMS_SHOWN = 5

_Model = TypeVar("_Model", bound=BaseModel)
_SECTION = "a section of keys"
_EXPECTED = {
    "model_type": _SECTION,
    "dict_type": _SECTION,
    "tuple_type": "a list such as [1, 2]",
    "list_type": "a list such as [1, 2]",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "int_from_float": "a whole number",
    "float_parsing": "a number",
    "float_type": "a number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "string_type": "text (in quotes, if it holds brackets or braces)",
}


def validate(model: type[_Model], document: Document, context: Mapping[str, Any] | None = None) -> _Model:
    try:
        return model.model_validate(document.data, context=context)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(details, model, document) for details in error.errors())
        raise ConfigError("\n".join(list(problems)[:MOST_PROBLEMS_SHOWN])) from None


def _explain(details: ErrorDetails, model: type[BaseModel], document: Document) -> str:
    path = _path_in(document.data, details)
    kind, context, found = details["type"], details.get("ctx", {}), details["input"]
    if kind == "unknown_key":
        path = (*path, context["key"])
        problem = "There is no such key. " + _advise_key(context["key"], context["known"], model)
    elif kind == "bad_key":
        path = (*path, context["key"])
        problem = context["problem"]
    elif kind == "missing":
        problem = "This has no default, and must be given."
    elif kind in ("value_error", "assertion_error"):
        problem = str(context["error"])
    elif kind == "literal_error" and isinstance(found, str):
        problem = f"Expected {context['expected']}, but found {found!r}."
        advice = suggest(found, re.findall(r"'([^']*)'", context["expected"]))
        problem += f" {advice}" if advice.endswith("?") else ""
    else:
        expected = _EXPECTED.get(kind) or re.sub(
            r"^Input should be (?=greater|less)", "a value ", details["msg"]
        )
        expected = re.sub(r"^(Input should be|\w+ should have) | after validation.*", "", expected)
        problem = f"Expected {expected}, but found {_shown(found)}."
        if expected == _SECTION and isinstance(found, str) and re.search(r"[:=]", found):
            problem += " Write each setting as 'key: value', with a space after the colon."
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")
    return ": ".join(part for part in (document.place(path), key, problem) if part)


def _path_in(data: Any, details: ErrorDetails) -> KeyPath:
    """The keys that lead to a failure, without the names that pydantic adds for the members of a union."""
    path: list[str | int] = []
    for part in details["loc"]:
        if (isinstance(data, Mapping) and part in data) or (
            isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        ):
            data = data[part]  # type: ignore[index]
            path.append(part)
        elif details["type"] == "missing":
            path.append(part)
    return tuple(path)


def _advise_key(key: str, known: list[str], model: type[BaseModel]) -> str:
    if re.search(r"[:=]", key):
        return "Write each setting as 'key: value', with a space after the colon."
    homes = " or ".join(_homes(key, model, ""))
    if homes:
        return f"It belongs {homes}; check the indentation."
    return suggest(key, known)


def _homes(key: str, model: type[BaseModel], section: str) -> Iterator[str]:
    """Where else a key exists, since a known key in the wrong place is a slip of indentation."""
    for name, field in model.model_fields.items():
        if name == key:
            yield f"under '{section}'" if section else "at the top level"
        if not section and isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from _homes(key, field.annotation, name)


def _shown(value: object) -> str:
    if isinstance(value, Mapping):
        return _SECTION
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
