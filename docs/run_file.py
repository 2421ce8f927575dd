"""Writes the tables of `run-file.md` from the schema: `make docs`."""

import ast
import inspect
import json
from itertools import pairwise
from pathlib import Path

from pardyn.run.schema import action, hmc, measure

PAGE = Path(__file__).with_name("run-file.md")
MARK = "<!-- `make docs` writes the rest of this page from pardyn/run/schema/. -->\n"
TABLES = {
    "[lattice]": action.LatticeTable,
    "[gauge]": action.GaugeTable,
    "[[fermion]]": action.FermionTable,
    "[hmc]": hmc.HmcTable,
    "[[hmc.level]]": hmc.LevelTable,
    "[measure]": measure.MeasureTable,
}
TYPES = {"integer": "whole number", "number": "number", "string": "text", "boolean": "`true`, `false`"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
BOUNDS |= {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}  # as pydantic leaves them on a validated type


def docstrings(table):
    """Of each key."""
    (definition,) = ast.parse(inspect.getsource(table)).body
    pairs = ((key, text) for key, text in pairwise(definition.body) if isinstance(key, ast.AnnAssign))
    return {key.target.id: " ".join(text.value.value.split()) for key, text in pairs if isinstance(text, ast.Expr)}


def values(schema):
    schema = schema.get("anyOf", [schema])[0]
    if "items" in schema:
        return f"list: {values(schema['items'])}"
    if "enum" in schema:
        return ", ".join(f"`{choice}`" for choice in schema["enum"])
    limits = (f"{sign} {schema[name]:g}" for name, sign in BOUNDS.items() if schema.get(name, 2**63) < 2**63)
    return f"{TYPES[schema['type']]} {', '.join(limits)}".strip()


def rows(table):
    texts, properties = docstrings(table), table.model_json_schema()["properties"]
    for (name, field), key in zip(table.model_fields.items(), table.known_keys(), strict=True):
        if name != "level":
            meaning, _, default = texts[name].replace("|", r"\|").partition(". Default: ")
            given = (
                "" if field.default is None else "required" if field.is_required() else f"`{json.dumps(field.default)}`"
            )
            yield f"| `{key}` | {values(properties[key])} | {default or given} | {meaning} |"


def page():
    lines = [PAGE.read_text("utf-8").partition(MARK)[0] + MARK]
    for heading, table in TABLES.items():
        lines += [f"## {heading}", "", *([inspect.cleandoc(table.__doc__), ""] if table.__doc__ else [])]
        lines += ["| key | values | default | meaning |", "|---|---|---|---|", *rows(table), ""]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
