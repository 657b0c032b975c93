"""Reading the syntax tree of a query, as DuckDB's `json_serialize_sql` gives it."""

from collections.abc import Iterator
from typing import Any

Node = dict[str, Any]


def nodes(tree: Any) -> Iterator[Node]:
    """Yield every object of a JSON tree."""
    waiting = [tree]
    while waiting:
        if isinstance(part := waiting.pop(), dict):
            yield part
            waiting += part.values()
        elif isinstance(part, list):
            waiting += part


def conjuncts(condition: Node | None) -> Iterator[Node]:
    """Yield the conditions that must all be true for `condition` to be."""
    if condition and condition["type"] == "CONJUNCTION_AND":
        for child in condition["children"]:
            yield from conjuncts(child)
    elif condition:
        yield condition


def column_path(expression: Node) -> list[str]:
    """Return the parts of a column's name in lower case, or none if it is another expression."""
    is_column = expression["class"] == "COLUMN_REF"
    return [name.lower() for name in expression["column_names"]] if is_column else []


def literal(expression: Node | None, kind: str) -> str | None:
    """Return the text of a constant of that kind, STRING or INTEGER, or None if it is not one."""
    if not expression or expression["class"] != "CONSTANT":
        return None
    own = expression.get("literal", {})
    return str(own["text"]) if own.get("kind") == kind else None


def maximum_of(expression: Node) -> Node | None:
    """Return the `x` of a plain `max(x)`, or None for any other expression."""
    if expression["class"] != "FUNCTION" or expression["function_name"].lower() != "max":
        return None
    is_plain = not (expression["filter"] or expression["export_state"] or expression["schema"])
    arguments = expression["arguments"]
    return arguments[0]["expression"] if is_plain and len(arguments) == 1 else None


def is_plain_star(expression: Node) -> bool:
    """Return whether it is `*` or `t.*`, which renames and replaces nothing and keeps the id."""
    if expression["class"] != "STAR" or expression["alias"]:
        return False
    changes = ("columns", "expr", "replace_list", "rename_list", "qualified_exclude_list")
    drops_id = "search_id" in str(expression["exclude_list"]).lower()
    return not (drops_id or any(expression[key] for key in changes))
