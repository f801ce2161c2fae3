"""Parameter values from YAML, typed as people mean them.

YAML 1.1, which PyYAML follows, makes text of `1e-3`, 8 of `010` and False of `no`. So the
document is only parsed by it, and typed here by the parameter's default.
"""

import math
import re
from pathlib import Path
from typing import Any

import yaml

from feeder_lib.errors import InputError
from feeder_lib.io.sources import read_bytes
from feeder_lib.io.tables.delimited import decode
from feeder_lib.report.catalogue import PRICES

_WHOLE = re.compile(r"[-+]?(0|[1-9][0-9]*(_[0-9]{3})*)")
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "none": None, "true": True, "false": False}
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def read(file: Path) -> dict[str, yaml.Node]:
    """The items of a YAML file in UTF-8, UTF-16 or Windows-1252."""
    content = read_bytes(file)
    try:
        text = decode(content, file, None, [], normal=False)
    except InputError as error:
        line = re.search(r", row ([0-9]+)", str(error))
        raise InputError(
            f"{file}{f', line {line[1]}' if line else ''} is not UTF-8 text. "
            "Save the file as UTF-8."
        ) from None
    if not text.strip():
        raise InputError(f"{file} is empty. Write the study's parameters into it, or leave it out.")
    # Text pasted from a web page has no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?m)(^|:)[ \xa0]+", lambda gap: gap[0].replace("\xa0", " "), text)
    root = parse(text, str(file))
    return {} if root is None or root.value == "" else entries(root, str(file))


def parse(text: str, where: str) -> yaml.Node | None:
    try:
        return yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{where}{f', line {mark.line + 1}' if mark else ''} is not YAML: "
            f"{getattr(error, 'problem', error)}. Write `name: value`, indent with spaces, "
            "and put a path with backslashes in single quotes."
        ) from None


def parse_flag(text: str, where: str) -> yaml.Node:
    """A flag's value is plain text, in which `#` and `:` mean nothing, unless it is bracketed."""
    plain = yaml.ScalarNode("", text)
    if text.startswith(("[", "{")) and text.endswith(("]", "}")):
        return parse(text, where) or plain
    return plain


def entries(node: yaml.Node, where: str) -> dict[Any, yaml.Node]:
    """The items of a mapping, none of which may be given twice."""
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"{where} must hold lines of `name: value`, with a space after the colon.")
    found: dict[Any, yaml.Node] = {}
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode) or key.value in found:
            fault = f"gives {key.value} twice" if isinstance(key.value, str) else "has a bad name"
            raise InputError(f"{where} {fault}, on line {key.start_mark.line + 1}. Remove it.")
        found[key.value] = value
    return found


def texts(node: yaml.Node) -> list[str]:
    """The words of a list, or of one text with commas."""
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    return [word.strip() for item in items for word in str(item.value).split(",") if word.strip()]


def typed(name: str, node: yaml.Node, default: Any, where: str) -> Any:
    """The value, if it is of the kind that the notebook's default is."""
    value = _value(node, where)
    text = node.value if isinstance(node, yaml.ScalarNode) else None
    if value is None and default is not None:
        raise InputError(f"{where}: {name} has no value. Give one, or leave {name} out.")
    if name in PRICES:  # which `Prices` checks
        return value if text is None else _scalar(text)
    if default is None:
        several = isinstance(value, str) and "," in value and not _quoted(node)
        return [_scalar(word) for word in texts(node)] if several else value
    if isinstance(default, bool):
        wanted, value = "true or false", _TRUTH.get(str(text).lower())
    elif isinstance(default, int):
        wanted, value = "a whole number", _number(text)
        value = int(value) if value is not None and value % 1 == 0 else None
    elif isinstance(default, float):
        wanted, value = "a number with a decimal point, not a comma", _number(text)
        value = _value(node, where) if text is None else value if value is None else float(value)
    elif isinstance(default, str):
        dates = name == "period" and isinstance(value, list)
        wanted, value = "text", value if dates else text
    elif isinstance(default, dict):
        wanted, value = "a mapping, such as {a: 1, b: 2}", value if type(value) is dict else None
    else:
        wanted = "a list, such as [7, 9]"
        value = value if text is None else [_scalar(word) for word in texts(node)]
        value = value if isinstance(value, list) else None
    if value is None:
        raise InputError(f"{where}: {name} is {_value(node, where)!r}. Give {wanted}.")
    return value


def option(name: str, node: yaml.Node, default: Any, where: str) -> Any:
    """The value of an option for reading a file. The reader checks its range."""
    if not isinstance(node, yaml.ScalarNode):
        return _value(node, where)
    if name == "columns":  # "p_kw=Peak load, i_max_a=Rating, summer"
        pairs = [part.partition("=") for part in re.split(r"[,;](?=[^,;=]*=)", node.value)]
        if not all(left.strip() and sign for left, sign, _ in pairs):
            raise InputError(
                f"{where}: columns is {node.value!r}. Give a column and its heading, such as "
                '"i_max_a=Summer rating (A)".'
            )
        return {left.strip(): right.strip() for left, _, right in pairs}
    value = _value(node, where)
    if value is not None and (isinstance(default, bool) or name == "dayfirst"):
        return typed(name, node, False, where)
    return node.value if value is not None and name in ("sheet", "start", "encoding") else value


def dump(content: dict[str, Any]) -> str:
    """YAML that reads back as the same values, here and in other programs."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=10**6)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None if _scalar(data) == data else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def _value(node: yaml.Node, where: str, depth: int = 0) -> Any:
    if depth > 8:
        raise InputError(f"{where} has a value that holds itself. Write it out.")
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, where, depth + 1) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return {key: _value(item, where, depth + 1) for key, item in entries(node, where).items()}
    return node.value if _quoted(node) else _scalar(node.value)


def _quoted(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and bool(node.style)


def _scalar(text: str) -> Any:
    number = _number(text)
    return _WORDS.get(text.lower(), text) if number is None else number


def _number(text: str | None) -> int | float | None:
    if text is None:
        return None
    if _WHOLE.fullmatch(text):
        return int(text)
    if text.lower() in ("inf", ".inf"):
        return math.inf
    return float(text) if _NUMBER.fullmatch(text) else None
