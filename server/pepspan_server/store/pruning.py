"""Which views a query reads, and which searches it needs of each.

A view without the other searches must give the same answer. So only these forms narrow a view, and
whatever else a query holds reads all searches:

- `search_id = x` and `search_id IN (...)`, among the conditions that AND joins in WHERE or ON. The
  values are strings, another table's `search_id`, or a subquery whose ids are narrowed.
- `USING (search_id)`, in a chain of inner and left joins.
- `max(search_id)`, and `ORDER BY search_id DESC` or `finished_at DESC` with a LIMIT, of one view.

A condition reaches into a subquery or CTE unless that mixes searches, as LIMIT and windows do.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from pepspan_indexer.support import database
from pepspan_server.store.contents import StoreContents
from pepspan_server.store.latest import latest_needed
from pepspan_server.store.schema import SCHEMAS
from pepspan_server.store.syntax_tree import (
    Node,
    column_path,
    conjuncts,
    is_plain_star,
    literal,
    maximum_of,
    nodes,
)

Ids = frozenset[str] | None
"""Some searches' ids, or None for all."""

_ID = "search_id"
_PLAIN_FUNCTIONS = {"range", "generate_series", "unnest", "json_each", "json_tree"}
"""The table functions that read nothing but their arguments."""
_MOST_STEPS = 2000
"""CTEs are followed anew for each use, which a query can make take very long."""


class Needs(NamedTuple):
    """What a query reads."""

    ids: dict[str, Ids]
    """The searches that it needs of each view that it names."""
    is_complete: bool
    """False if it may reach views without naming them, as SHOW TABLES and `query_table` do."""


def needs_of(connection: DuckDBPyConnection, sql: str, contents: StoreContents) -> Needs | None:
    """Return what the query needs, or None unless `sql` is one SELECT."""
    (row,) = connection.execute(f"SELECT json_serialize_sql({database.literal(sql)})").fetchall()
    try:
        tree = json.loads(row[0])
    except RecursionError:
        return None
    if tree["error"] or len(tree["statements"]) != 1:
        return None
    parts = list(nodes(tree))
    names = {part["table_name"].lower() for part in parts if part.get("type") == "BASE_TABLE"}
    ctes = [cte["key"].lower() for part in parts for cte in part.get("cte_map", {}).get("map", ())]
    is_complete = names <= {*SCHEMAS, *ctes} and not any(map(_reads_unnamed, parts))
    views = [view for view in SCHEMAS if view in names]
    is_alone = not ctes and sum(part.get("type") == "BASE_TABLE" for part in parts) == 1
    pruner = _Pruner(contents, set(ctes), is_alone, dict.fromkeys(views, frozenset()))
    try:
        if len(ctes) != len(set(ctes) - SCHEMAS.keys()):
            raise _Unsure
        pruner.walk(tree, {}, {})
    except (_Unsure, KeyError, RecursionError):
        # A KeyError is a tree of another shape, from a later DuckDB.
        return Needs(dict.fromkeys(views), is_complete)
    return Needs(pruner.needs, is_complete)


def _reads_unnamed(part: Node) -> bool:
    if part.get("type") == "TABLE_FUNCTION":
        return str(part["function"].get("function_name")).lower() not in _PLAIN_FUNCTIONS
    return part.get("type") == "SHOW_REF" and not part["query"]


class _Unsure(Exception):
    """The query is not understood well enough to leave out any search."""


_Scope = Mapping[str, tuple[Node, "_Scope"]]
"""The CTEs that can be named, each with those that it can name in turn."""


@dataclass(eq=False)
class _Source:
    """One table of a FROM clause."""

    table: Node
    name: str
    has_id: bool = False
    """Whether it is sure to have a column `search_id` that comes from a view."""
    ids: Ids = None
    """The only searches whose rows can matter."""
    view: str | None = None
    query: tuple[Node, _Scope] | None = None

    def narrow(self, ids: Ids) -> None:
        if ids is not None:
            self.ids = ids if self.ids is None else self.ids & ids


@dataclass
class _FromClause:
    """The tables of one SELECT, and what its joins and conditions say about their ids."""

    sources: list[_Source] = field(default_factory=list)
    unqualified: _Source | None = None
    """The table that a bare `search_id` means, if that is certain."""
    links: list[tuple[_Source, _Source]] = field(default_factory=list)
    """Pairs of which the second matters only in the searches that the first does."""
    unread: list[Any] = field(default_factory=list)
    """The parts that may hold further queries."""

    def named(self, name: str) -> _Source | None:
        found = [source for source in self.sources if source.name == name]
        return found[0] if len(found) == 1 and found[0].has_id else None

    def source_of(self, expression: Node) -> _Source | None:
        """Return the table whose `search_id` the expression is."""
        path = column_path(expression)
        if path == [_ID]:
            return self.unqualified
        return self.named(path[0]) if path[1:] == [_ID] else None

    def spread(self) -> None:
        """Carry the ids along the links."""
        for _ in self.sources:
            for first, second in self.links:
                second.narrow(first.ids)


@dataclass
class _Pruner:
    """Goes through a query's tree, and gathers in `needs` the searches of each view."""

    contents: StoreContents
    ctes: set[str]
    is_alone: bool
    """Whether the query reads one view, once."""
    needs: dict[str, Ids]
    steps: int = 0
    latest: dict[int, Ids] = field(default_factory=dict)
    """What `latest_needed` has said of each node."""

    def walk(self, part: Any, scope: _Scope, outer: Mapping[str, Ids]) -> None:
        """Note the needs of all queries and tables in any part of the tree.

        `outer` has the ids of the enclosing query's tables, by name.
        """
        if isinstance(part, list):
            for each in part:
                self.walk(each, scope, outer)
        elif not isinstance(part, dict) or part.get("show_type") == "DESCRIBE":
            return
        elif part.get("type") == "SELECT_NODE":
            self._select(part, scope, None, outer)
        elif part.get("type") == "BASE_TABLE":
            self._read(self._source(part, scope), scope)
        else:
            rest = [value for key, value in part.items() if key != "cte_map"]
            self.walk(rest, _with_ctes(part, scope), outer)

    def _select(self, node: Node, scope: _Scope, wanted: Ids, outer: Mapping[str, Ids]) -> None:
        """Note the needs of a SELECT, of whose rows only those of the `wanted` searches matter."""
        scope = _with_ctes(node, scope)
        tables = self._narrowed(node, scope, outer)
        if (source := _id_column(node, tables)) and _keeps_searches_apart(node):
            source.narrow(wanted)
            tables.spread()
        for each in tables.sources:
            self._read(each, scope)
        own = {each.name: each.ids for each in tables.sources if tables.named(each.name)}
        self.walk([node["where_clause"], node["select_list"]], scope, own)
        done = ("cte_map", "from_table", "where_clause", "select_list")
        self.walk([tables.unread, *(v for key, v in node.items() if key not in done)], scope, {})

    def _read(self, source: _Source, scope: _Scope) -> None:
        """Note the needs of one table of a FROM clause."""
        if source.view:
            known = self.needs[source.view]
            self.needs[source.view] = (
                None if known is None or source.ids is None else known | source.ids
            )
        elif source.query and source.query[0]["type"] == "SELECT_NODE":
            self._select(*source.query, source.ids, {})
        elif source.query:
            self.walk(*source.query, {})
        elif source.table["type"] != "BASE_TABLE":
            self.walk(source.table, scope, {})
        if source.table["type"] == "BASE_TABLE":
            self.walk(source.table["at_clause"], scope, {})

    def _source(self, table: Node, scope: _Scope) -> _Source:
        """Return a table of a FROM clause, with the ids that it can have at all."""
        source = _Source(table, (table["alias"] or table.get("table_name", "")).lower())
        is_plain = not (table["sample"] or table.get("column_name_alias"))
        if table["type"] == "SUBQUERY":
            source.query = (table["subquery"]["node"], scope)
        elif table["type"] == "BASE_TABLE":
            name = table["table_name"].lower()
            *schema, _ = (part.lower() for part in table["qualified_name"]["path"])
            if name in SCHEMAS:
                source.view = name
                source.has_id = is_plain and schema in ([], ["main"], ["memory", "main"])
            elif name in scope and not schema:
                cte, its_scope = scope[name]
                source.query, is_plain = (
                    (cte["query_node"], its_scope),
                    is_plain and not cte["aliases"],
                )
            elif name in self.ctes:
                raise _Unsure
        if source.query and is_plain and (node := source.query[0])["type"] == "SELECT_NODE":
            tables = self._narrowed(node, _with_ctes(node, source.query[1]), {})
            if inner := _id_column(node, tables):
                source.has_id, source.ids = True, inner.ids
        return source

    def _narrowed(self, node: Node, scope: _Scope, outer: Mapping[str, Ids]) -> _FromClause:
        """Return a SELECT's tables, each with the searches that the SELECT itself leaves it."""
        self.steps += 1
        if self.steps > _MOST_STEPS:
            raise _Unsure
        tables = _FromClause()
        if node["sample"] or not _is_chain(node["from_table"]):
            tables.sources.append(_Source({"type": "", "whole": node["from_table"]}, ""))
            return tables
        self._join(node["from_table"], scope, tables)
        # A name of this query hides the same name of the enclosing one.
        hidden = {each.name for each in tables.sources}
        hidden |= {item["alias"].lower() for item in node["select_list"]}
        is_certain = all(each.view and each.has_id for each in tables.sources)
        outer = {name: ids for name, ids in outer.items() if is_certain and name not in hidden}
        for condition in conjuncts(node["where_clause"]):
            self._apply(condition, scope, tables, outer, None)
        if len(tables.sources) == 1 and (only := tables.sources[0]).view and only.has_id:
            if id(node) not in self.latest:
                self.latest[id(node)] = latest_needed(
                    node, only.name, only.view, self.contents, self.is_alone
                )
            only.narrow(self.latest[id(node)])
        tables.spread()
        return tables

    def _join(self, table: Node, scope: _Scope, tables: _FromClause) -> None:
        """Add a chain of joins to `tables`."""
        if table["type"] != "JOIN":
            tables.sources.append(first := self._source(table, scope))
            tables.unqualified = first if first.has_id else None
            return
        self._join(table["left"], scope, tables)
        tables.sources.append(right := self._source(table["right"], scope))
        tables.unread.append(table["condition"])
        left, is_inner = tables.unqualified, table["join_type"] == "INNER"
        is_merged = table["ref_type"] == "NATURAL" or _ID in map(str.lower, table["using_columns"])
        if is_merged and left and right.has_id:
            tables.links += [(left, right), (right, left)] if is_inner else [(left, right)]
        tables.unqualified = None
        for condition in conjuncts(table["condition"]):
            self._apply(condition, scope, tables, {}, None if is_inner else right)
        # Had the right side a `search_id` of its own, the bare name would be an error.
        tables.unqualified = left if right.has_id or not is_merged else None

    def _apply(
        self,
        condition: Node,
        scope: _Scope,
        tables: _FromClause,
        outer: Mapping[str, Ids],
        only: _Source | None,
    ) -> None:
        """Narrow the tables by a condition that must be true. A left join narrows `only` one."""
        for column, values in _equations(condition):
            if (source := tables.source_of(column)) is None or only not in (None, source):
                continue
            texts = [literal(value, "STRING") for value in values]
            if None not in texts:
                source.narrow(frozenset(map(str, texts)))
            elif len(values) > 1:
                continue
            elif other := tables.source_of(values[0]):
                tables.links.append((other, source))
            elif (path := column_path(values[0]))[1:] == [_ID]:
                source.narrow(outer.get(path[0]))
            elif values[0]["class"] == "SUBQUERY":
                source.narrow(self._values(values[0]["subquery"]["node"], scope))

    def _values(self, node: Node, scope: _Scope) -> Ids:
        """Return the ids that a subquery of one column can give."""
        if node["type"] != "SELECT_NODE" or len(node["select_list"]) != 1:
            return None
        (item,) = node["select_list"]
        tables = self._narrowed(node, _with_ctes(node, scope), {})
        source = tables.source_of(maximum_of(item) or item)
        return source.ids if source else None


def _with_ctes(node: Node, scope: _Scope) -> _Scope:
    for cte in node.get("cte_map", {}).get("map", ()):
        scope = {**scope, cte["key"].lower(): (cte["value"], scope)}
    return scope


def _is_chain(table: Node) -> bool:
    """Return whether it is one table, or inner and left joins that each add one table."""
    while table["type"] == "JOIN":
        is_plain = table["ref_type"] in ("REGULAR", "NATURAL", "CROSS")
        if not is_plain or table["join_type"] not in ("INNER", "LEFT"):
            return False
        if table["alias"] or table["sample"] or table["right"]["type"] == "JOIN":
            return False
        table = table["left"]
    return True


def _equations(condition: Node) -> Iterator[tuple[Node, list[Node]]]:
    """Yield each expression that the condition makes equal to one of some others."""
    if condition["type"] == "COMPARE_EQUAL":
        for one, other in (("left", "right"), ("right", "left")):
            if condition[other].get("subquery_type", "SCALAR") == "SCALAR":
                yield condition[one], [condition[other]]
    elif condition["type"] == "COMPARE_IN":
        column, *values = condition["children"]
        if all(value["class"] != "SUBQUERY" for value in values):
            yield column, values
    elif (
        condition.get("subquery_type") == "ANY" and condition["comparison_type"] == "COMPARE_EQUAL"
    ):
        yield condition["child"], [condition]


def _id_column(node: Node, tables: _FromClause) -> _Source | None:
    """Return the table from which a SELECT's first column named `search_id` comes, if certain."""
    for item in node["select_list"]:
        if is_plain_star(item):
            if item["relation_name"]:
                return tables.named(item["relation_name"].lower())
            return tables.unqualified
        name = item["alias"].lower() or "".join(column_path(item)[-1:])
        if name == _ID:
            return tables.source_of(maximum_of(item) or item)
        if not name or any(map(_makes_columns, nodes(item))):
            return None
    return None


def _makes_columns(part: Node) -> bool:
    name = part.get("function_name", "").lower()
    return part.get("class") == "STAR" or name in ("unnest", "unlist")


def _keeps_searches_apart(node: Node) -> bool:
    """Return whether the rows that a SELECT gives for one search depend on no other search."""
    modifiers = node["modifiers"]
    if node["qualify"] or len(node["group_sets"]) > 1:
        return False
    if any(m.get("distinct_on_targets") for m in modifiers):
        return False
    if any(m["type"] not in ("ORDER_MODIFIER", "DISTINCT_MODIFIER") for m in modifiers):
        return False
    if any(item["alias"].lower() == _ID and maximum_of(item) for item in node["select_list"]):
        return False
    return all(part.get("class") != "WINDOW" for part in nodes([node["select_list"], modifiers]))
