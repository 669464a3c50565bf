"""YAML read safely: plain lists, mappings and text, of bounded size, with the line of every key.

No scalar is converted here. The schema knows whether `0012` is a number or a serial, and YAML does not.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from .errors import ConfigError

# A bench file has a few hundred bytes, and a calibration a few thousand.
MOST_YAML_BYTES = 256_000
MOST_VALUES = 20_000
MOST_ALIASES = 100
MOST_DEPTH = 16

KeyPath = tuple[str | int, ...]

_EMPTY = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")
}
# In double quotes YAML reads a backslash as an escape, which nobody means in "C:\new" or "\\server\share".
_QUOTED_WINDOWS_PATH = re.compile(r'(?<=[\s\[{,])"((?:[A-Za-z]:\\|\\\\)(?!\\)[^"\n]*)"')
_CURLY_QUOTED = re.compile(r"[“”„‘’](.*)[“”‘’]")


@dataclass
class Document:
    """The `data` of a file called `name`, and the line on which each key stands."""

    name: str
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def place(self, path: KeyPath) -> str:
        """The file and line of a key, or of the nearest section above it that the file has."""
        for length in range(len(path), 0, -1):
            if path[:length] in self.lines:
                return f"{self.name}, line {self.lines[path[:length]]}"
        return self.name


def parse_yaml(text: str, name: str) -> Document:
    if len(text) > MOST_YAML_BYTES:
        raise ConfigError(
            f"{name} is larger than {MOST_YAML_BYTES // 1000} kB. Check that it is the right file."
        )
    # Text pasted from a web page or a word processor has spaces that only look like spaces.
    text = re.sub("[\u00a0\u202f\u2009]", " ", text).replace("\u200b", "")
    text = _QUOTED_WINDOWS_PATH.sub(lambda path: "'" + path[1].replace("'", "''") + "'", text)
    # A tab's width matters only in the indentation, and there only if spaces indent too.
    if not re.search(r"^\t* +[^\s#]|^ +\t", text, re.MULTILINE):
        text = re.sub(r"^\t+", lambda tabs: "    " * len(tabs[0]), text, flags=re.MULTILINE)
    text = "\n".join(_without_inner_tabs(line) for line in text.split("\n"))
    try:
        _check_events(text, name)
        roots = [root for root in yaml.compose_all(text, yaml.BaseLoader) if root.value != ""]
    except yaml.YAMLError as error:
        raise ConfigError(_explain_syntax(error, text, name)) from None
    if len(roots) > 1:
        raise ConfigError(f"{name} holds several YAML documents. Remove the '---' lines between them.")
    builder = _Builder(Document(name))
    if roots:
        builder.document.data = builder.build(roots[0], ())
    return builder.document


def check_version(document: Document, newest: int) -> None:
    """Refuse a newer format before its unknown keys are blamed."""
    version = document.data.get("version") if isinstance(document.data, dict) else None
    if version is None:
        return
    place = document.place(("version",))
    if not re.fullmatch(r"[1-9][0-9]{0,8}", str(version)):
        raise ConfigError(
            f"{place}: version: Expected a whole number such as {newest}, but found {version!r}."
        )
    if int(version) > newest:
        raise ConfigError(
            f"{place}: this file has format version {version}, and this nlpsa reads up to version {newest}. "
            "Update nlpsa."
        )


def _without_inner_tabs(line: str) -> str:
    content = line.lstrip()
    if not content or content.startswith("#"):
        return content
    return line[: len(line) - len(content)] + content.replace("\t", " ")


def _check_events(text: str, name: str) -> None:
    """Refuse tags, and bound nesting and aliases, before anything is built."""
    depth = aliases = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        place = f"{name}, line {event.start_mark.line + 1}" if event.start_mark else name
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MOST_DEPTH:
            raise ConfigError(
                f"{place}: sections are nested more than {MOST_DEPTH} deep. Check the brackets."
            )
        if aliases > MOST_ALIASES:
            raise ConfigError(f"{place}: there are more than {MOST_ALIASES} aliases. Write the values out.")
        if getattr(event, "tag", None) not in _PLAIN_TAGS:
            raise ConfigError(
                f"{place}: YAML tags are not allowed. Remove it, or quote text that starts with '!'."
            )


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document = document
        self._values = 0

    def build(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self._values += 1
        if self._values > MOST_VALUES or depth > MOST_DEPTH:
            raise self._error(node, "there are too many values, once aliases are expanded. Write fewer.")
        if isinstance(node, yaml.ScalarNode):
            if node.style is not None:
                return node.value
            curly = _CURLY_QUOTED.fullmatch(node.value)
            return curly[1] if curly else None if node.value in _EMPTY else node.value
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*path, index), depth + 1) for index, item in enumerate(node.value)]
        return self._mapping(node, path, depth + 1)

    def _mapping(self, node: yaml.Node, path: KeyPath, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._error(key_node, "a key must be a plain word. Put quotes around text with braces.")
            key = key_node.value
            if key == "<<":
                parts = self.build(value_node, path, depth)
                for part in parts if isinstance(parts, list) else [parts]:
                    if not isinstance(part, dict):
                        raise self._error(key_node, "'<<' can only bring in a section of keys.")
                    merged = part | merged
                continue
            if key in own:
                first = self.document.lines[(*path, key)]
                raise self._error(key_node, f"'{key}' is already given on line {first}. Keep one of them.")
            self.document.lines[(*path, key)] = key_node.start_mark.line + 1
            own[key] = self.build(value_node, (*path, key), depth)
        return merged | own

    def _error(self, node: yaml.Node, problem: str) -> ConfigError:
        return ConfigError(f"{self.document.name}, line {node.start_mark.line + 1}: {problem}")


def _explain_syntax(error: yaml.YAMLError, text: str, name: str) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f"{name} holds a character that YAML does not allow. Save it again as plain UTF-8 text."
    lines = text.split("\n")
    number = min(error.problem_mark.line, len(lines) - 1)
    problem, context = error.problem or "", error.context or ""
    if ("flow" in context or "quoted" in context or "simple key" in context) and error.context_mark:
        number = error.context_mark.line
    line = lines[number]
    previous = next((earlier for earlier in reversed(lines[:number]) if earlier.strip()), "")
    if "\t" in line:
        advice = "Tabs and spaces are mixed, so it is unclear which section this is in. Use spaces only."
    elif "escape" in problem:
        advice = "A backslash inside double quotes starts an escape. Use single quotes."
    elif "flow" in context or "quoted" in context:
        advice = "Check that each bracket and quote is closed, and that commas separate the items."
    elif "simple key" in context or re.match(r"\s*\w+:\S", previous):
        advice = "Write each setting as 'key: value', with a space after the colon."
    else:
        advice = "Check the indentation, and put quotes around text that holds ': ' or starts with a symbol."
    return f"{name}, line {number + 1}: '{line.strip()[:60]}' is not valid YAML ({problem}). {advice}"
