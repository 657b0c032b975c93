"""The check that a remote query only reads.

It admits what it knows and refuses all else, so that a new DuckDB feature is refused until it is
listed here.
"""

import json
from functools import cached_property

from duckdb import DuckDBPyConnection

from pepspan_server.store.syntax_tree import Node, nodes

_QUERIES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_MODIFIERS = {"DISTINCT_MODIFIER", "LIMIT_MODIFIER", "ORDER_MODIFIER"}
_SORT_ORDERS = {"ORDER_DEFAULT", "ASCENDING", "DESCENDING"}
_PLAIN_SOURCES = {"EMPTY", "EXPRESSION_LIST", "JOIN", "PIVOT", "SUBQUERY"}
_READING_NODES = _QUERIES | _MODIFIERS | _SORT_ORDERS | _PLAIN_SOURCES
_EXPRESSIONS = {
    *("BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT"),
    *("FUNCTION", "LAMBDA", "OPERATOR", "POSITIONAL_REFERENCE", "STAR", "SUBQUERY"),
    *("TYPE", "WINDOW"),
}
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest", "json_each", "json_tree"}
_HARMLESS_SIDE_EFFECTS = {
    *("random", "setseed", "uuid", "uuidv4", "uuidv7", "gen_random_uuid", "error", "sleep_ms"),
    *("current_query", "current_query_id", "current_connection_id", "current_transaction_id"),
    "vector_type",
}
_REVEALING_FUNCTIONS = {"current_setting", "getenv", "json_serialize_plan"}
"""They have no side effects, but tell of the server's settings or bind any statement."""

_CATALOGUE_VIEWS = {
    *("pg_am", "pg_attrdef", "pg_attribute", "pg_class", "pg_collation", "pg_constraint"),
    *("pg_database", "pg_depend", "pg_description", "pg_enum", "pg_index", "pg_indexes"),
    *("pg_namespace", "pg_prepared_statements", "pg_proc", "pg_sequence", "pg_sequences"),
    *("pg_tables", "pg_tablespace", "pg_type", "pg_views"),
}
_SHOWN_SETTINGS = {"timezone", "calendar"}
_LISTINGS = {'"tables"', '"databases"', '"schemas"', '"variables"', "__show_tables_expanded"}


class QueryRefused(Exception):
    """A query that is not answered. Its arguments are a status code's name and the message."""


def checked_select(connection: DuckDBPyConnection, text: str) -> str:
    """Return the one SELECT in `text`, or raise `QueryRefused` if it might do more than read."""
    rules = _Rules(connection)
    # Printing the checked tree drops whatever the tree does not show. DuckDB prints some names
    # without their quotes, so the printed text is checked in its turn, and it is what runs.
    tree = _checked_tree(connection, text, rules)
    (printed,) = _column(connection, "SELECT json_deserialize_sql(?)", tree)
    _checked_tree(connection, printed, rules)
    return printed


def _checked_tree(connection: DuckDBPyConnection, text: str, rules: "_Rules") -> str:
    """Return the syntax tree of the one statement in `text` as JSON, if all of it is admitted."""
    if not (statements := connection.extract_statements(text)):
        raise QueryRefused("INVALID_ARGUMENT", "the query is empty.")
    if len(statements) > 1:
        hint = " A PIVOT must list its values with IN." * ("pivot" in text.lower())
        raise QueryRefused(
            "PERMISSION_DENIED", f"remote SQL is exactly one SELECT statement.{hint}"
        )
    (serialised,) = _column(connection, "SELECT json_serialize_sql(?)", text)
    tree = json.loads(serialised)
    if tree["error"]:
        raise QueryRefused("PERMISSION_DENIED", "remote SQL is exactly one SELECT statement.")
    for node in nodes(tree):
        if (name := rules.refused_part(node)) is not None:
            raise QueryRefused(
                "PERMISSION_DENIED", f"remote SQL reads the store's views only, not {name[:80]}."
            )
    return serialised


class _Rules:
    """What a syntax tree may name, given all that this DuckDB offers."""

    def __init__(self, connection: DuckDBPyConnection) -> None:
        self._connection = connection

    @cached_property
    def _refused_tables(self) -> set[str]:
        built_in = self._names(
            "SELECT view_name FROM duckdb_views() "
            "WHERE internal AND schema_name <> 'information_schema'"
        )
        return built_in - _CATALOGUE_VIEWS

    @cached_property
    def _refused_functions(self) -> set[str]:
        acting = self._names("SELECT function_name FROM duckdb_functions() WHERE has_side_effects")
        return acting - _HARMLESS_SIDE_EFFECTS | _REVEALING_FUNCTIONS

    @cached_property
    def _own_views(self) -> set[str]:
        return self._names("SELECT view_name FROM duckdb_views() WHERE NOT internal")

    def _names(self, query: str) -> set[str]:
        return {name.lower() for name in _column(self._connection, query)}

    def refused_part(self, node: Node) -> str | None:
        """Return the name of what is not admitted in this node, children aside, or None."""
        kind = node.get("type")
        if "class" in node:
            return self._refused_expression(node)
        if not isinstance(kind, str) or kind in _READING_NODES:
            # Without a kind it is a plain part of its parent, such as a name or a value.
            return None
        if kind == "TABLE_FUNCTION":
            name = str(node["function"].get("function_name")).lower()
            return None if name in _TABLE_FUNCTIONS else name
        if kind == "BASE_TABLE":
            return self._refused_table(node["qualified_name"]["path"])
        if kind == "SHOW_REF":
            # SHOW of any other name gives a setting's value.
            name = node["table_name"].lower()
            shown = _LISTINGS | _SHOWN_SETTINGS | self._own_views
            is_read = node["query"] or node["show_type"] == "SHOW_FROM"
            return None if is_read or name in shown else f"SHOW {name}"
        return kind.removesuffix("_QUERY_NODE")

    def _refused_expression(self, node: Node) -> str | None:
        if node["class"] not in _EXPRESSIONS:
            return str(node["class"])
        name = node.get("function_name", "").lower()
        is_unquotable = node["class"] == "WINDOW" and not name.isidentifier()
        return name if is_unquotable or (name and name in self._refused_functions) else None

    def _refused_table(self, path: list[str]) -> str | None:
        """Admit views and CTEs. DuckDB would take a name with a dot or a slash for a file."""
        *schema, name = (part.lower() for part in path if part or len(path) == 1)
        is_local = schema in ([], ["main"], ["memory", "main"], ["recurring"])
        is_plain = not {*"./\\"} & {*name} and name not in self._refused_tables
        return None if is_local and is_plain else ".".join(path)


def _column(connection: DuckDBPyConnection, query: str, *parameters: str) -> list[str]:
    return [row[0] for row in connection.execute(query, parameters).fetchall()]
