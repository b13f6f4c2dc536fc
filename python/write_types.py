#!/usr/bin/env python3
"""Write lumenfit/types.py: the keyword arguments from the case file's schema, and the summary from its Rust structs.

python/write_types.py && ruff format python
"""

import json
import re
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SCHEMA = json.loads((ROOT / "schema/case.json").read_text(encoding="utf-8"))
HEAD = '''"""The types of the keyword arguments and of the summary. `python/write_types.py` writes this file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

Image: TypeAlias = str | os.PathLike[str] | ArrayLike | Any
"""A path, an array, a nibabel image, or a list of those."""
'''
IMAGES = {"velocity", "phase", "magnitude", "mask", "noise_map", "prior", "reference"}
# The keys of these sections may be given without them.
OPEN_SECTIONS = ["scan", "fluid", "cine"]
OF_JSON = {"string": "str", "number": "float", "integer": "int", "boolean": "bool"}
OF_RUST = {"f64": "float", "usize": "int", "u32": "int", "u8": "int", "bool": "bool", "String": "str"}
OF_RUST |= {"&'static str": "str", "StopReason": "str"}

# Each class with its docstring, and the type and the docstring of each of its keys.
Classes = dict[str, tuple[str, dict[str, tuple[str, str]]]]


def key_type(name: str, node: dict[str, Any], classes: Classes) -> str:
    if name in IMAGES:
        return "Image"
    if "$ref" in node:
        target = SCHEMA
        for part in node["$ref"].split("/")[1:]:
            target = target[part]
        return key_type(name, target, classes)
    if "anyOf" in node or isinstance(node.get("type"), list):
        choices = node.get("anyOf") or [{"type": kind} for kind in node["type"]]
        return " | ".join(dict.fromkeys(key_type(name, choice, classes) for choice in choices))
    if "enum" in node or "const" in node:
        return f"Literal[{json.dumps(node.get('enum') or [node['const']])[1:-1]}]"
    if node["type"] == "array":
        item = key_type(name, {"description": node.get("description", ""), **node["items"]}, classes)
        return "ArrayLike" if item in ("float", "int") else f"Sequence[{item}]"
    if node["type"] == "object":
        keys = {
            key: (key_type(key, part, classes), part["description"].replace('"', "'"))
            for key, part in node["properties"].items()
        }
        classes[f"{name.title()}Keys"] = (node.get("description", "The keyword arguments of a reconstruction."), keys)
        return f"{name.title()}Keys"
    return OF_JSON[node["type"]]


def field_type(rust: str, source: str, classes: Classes) -> str:
    for pattern, form in [
        (r"Option<(.*)>", "{}"),
        (r"Vec<(.*)>", "list[{}]"),
        (r"\[(.*); \d+\]", "list[{}]"),
        (r"BTreeMap<.*?, (.*)>", "dict[str, {}]"),
    ]:
        if found := re.fullmatch(pattern, rust):
            return form.format(field_type(found[1], source, classes))
    found = re.search(rf"((?:///.*\n)+)(?:#\[.*\n)*pub struct {rust} \{{\n((?:.+\n|\n)*?)\}}", source)
    if rust in OF_RUST or not found:
        return OF_RUST.get(rust, "Any")

    def text(comment: str) -> str:
        return " ".join(line.strip().removeprefix("///").strip() for line in comment.splitlines()).replace('"', "'")

    fields = re.findall(r"((?: *///.*\n)+)(?: *#\[.*\n)* *pub (\w+): (.*),", found[2])
    classes[rust] = (
        text(found[1]),
        {name: (field_type(kind, source, classes), text(about)) for about, name, kind in fields},
    )
    return rust


def module() -> str:
    classes: Classes = {}
    key_type("case", SCHEMA, classes)
    for section in OPEN_SECTIONS:
        classes["CaseKeys"][1].update(classes[f"{section.title()}Keys"][1])
    source = "".join(path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("src/**/*.rs")))
    field_type("Summary", source, classes)
    classes["Summary"][1]["settings"] = (
        "dict[str, Any]",
        "The case's keys, with what was chosen from the scan filled in.",
    )
    parts = [HEAD]
    for name, (about, keys) in classes.items():
        # A key that is a word of Python's cannot be declared in a class.
        if "from" in keys:
            parts.append(
                f"{name} = TypedDict({name!r}, {{{', '.join(f'{key!r}: {kind!r}' for key, (kind, _) in keys.items())}}}, total=False)"
            )
            continue
        lines = [f'    {key}: {kind}\n    """{text}"""' for key, (kind, text) in keys.items()]
        parts.append("\n".join([f'class {name}(TypedDict, total=False):\n    """{about}"""\n', *lines]))
    return "\n\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (ROOT / "python/lumenfit/types.py").write_text(module(), encoding="utf-8")
