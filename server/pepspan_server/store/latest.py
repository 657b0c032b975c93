"""Recognising a SELECT that wants only the latest searches of one view."""

from pepspan_server.store.contents import StoreContents
from pepspan_server.store.syntax_tree import (
    Node,
    column_path,
    is_plain_star,
    literal,
    maximum_of,
    nodes,
)


def latest_needed(
    node: Node, table: str, view: str, contents: StoreContents, is_alone: bool
) -> frozenset[str] | None:
    """Return the searches that a SELECT of `view`, which it calls `table`, needs; None is all.

    `is_alone` says that nothing else in the query reads a view, so that it does not matter which
    of several searches with the same time is taken.
    """
    only_finished = view == "searches" and _is_test_for_finished(node["where_clause"])
    if node["where_clause"] and not only_finished:
        return None
    if node["group_expressions"] or node["group_sets"] or node["having"] or node["qualify"]:
        return None
    if node["aggregate_handling"] != "STANDARD_HANDLING":
        return None
    items, modifiers = node["select_list"], node["modifiers"]
    if len(items) == 1 and not modifiers and (argument := maximum_of(items[0])):
        is_of_id = _column_name(argument, table) == "search_id"
        return frozenset(contents.last_by_id(view, 1, only_finished)) if is_of_id else None
    if [each["type"] for each in modifiers] != ["ORDER_MODIFIER", "LIMIT_MODIFIER"]:
        return None
    (first, *later), count = modifiers[0]["orders"], _rows_kept(modifiers[1])
    key = _column_name(first["expression"], table)
    if count is None or first["type"] != "DESCENDING":
        return None
    if any(item["alias"].lower() == key for item in items):
        return None
    if not all(map(_is_of_one_row, [*items, *(each["expression"] for each in later)])):
        return None
    if key == "search_id":
        return frozenset(contents.last_by_id(view, count, only_finished))
    if key == "finished_at" and view == "searches":
        return frozenset(contents.last_by_time(count, only_finished, bool(later) or not is_alone))
    return None


def _column_name(expression: Node, table: str) -> str | None:
    *owner, name = column_path(expression) or [""]
    return name if owner in ([], [table]) else None


def _is_test_for_finished(condition: Node | None) -> bool:
    if not condition or condition["type"] != "COMPARE_EQUAL":
        return False
    is_status = column_path(condition["left"]) == ["status"]
    return is_status and literal(condition["right"], "STRING") == "finished"


def _rows_kept(modifier: Node) -> int | None:
    """Return how many of the first rows a LIMIT with its OFFSET looks at, if that is stated."""
    offset = literal(modifier["offset"], "INTEGER") if modifier["offset"] else "0"
    numbers = [literal(modifier["limit"], "INTEGER") or "", offset or ""]
    is_stated = modifier["limit_type"] == "ROW_COUNT" and all(map(str.isdecimal, numbers))
    return sum(map(int, numbers)) if is_stated else None


def _is_of_one_row(item: Node) -> bool:
    """Return whether a selected item is sure to give one value for each row, from that row."""
    return is_plain_star(item) or all(
        part["class"] in ("COLUMN_REF", "CONSTANT", "CAST", "TYPE") or part.get("is_operator")
        for part in nodes(item)
        if "class" in part
    )
