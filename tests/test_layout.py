"""The source tree stays easy to find one's way in. Import-linter holds the order of its folders."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = (
    "clients/pepspan",
    "server/pepspan_server",
    "indexer/pepspan_indexer",
    "engine/pepspan_engine",
)
MAX_TOP_MODULES = 12


def parse_modules(packages):
    """Return the syntax tree of each source file, by its dotted path with any `__init__`."""
    return {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): ast.parse(
            path.read_bytes()
        )
        for package in packages
        for path in sorted(package.rglob("*.py"))
    }


def imported_names(module, tree):
    """Yield, for each import anywhere in a module, the names that it may load, longest first."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ([alias.name] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = module.split(".")[: -node.level] if node.level else []
            source = ".".join([*parents, *filter(None, [node.module])])
            yield from ([f"{source}.{alias.name}", source] for alias in node.names)


def mutual_imports(modules):
    """Return the pairs of modules that import each other."""
    edges = set()
    for module, tree in modules.items():
        for names in imported_names(module, tree):
            files = (file for name in names for file in (name, f"{name}.__init__"))
            edges.add((module, next((file for file in files if file in modules), "")))
    return sorted((one, other) for one, other in edges if one < other and (other, one) in edges)


def repeated_classes(modules):
    """Return the modules of each class name that is defined more than once."""
    homes = defaultdict(list)
    for module, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    return {name: found for name, found in homes.items() if len(found) > 1}


@pytest.fixture(scope="module")
def modules():
    return parse_modules([ROOT / package for package in PACKAGES])


@pytest.mark.parametrize("package", PACKAGES)
def test_few_modules_lie_at_the_top_of_a_package(package):
    names = {path.name for path in (ROOT / package).glob("*.py")}
    assert "__init__.py" in names
    assert len(names - {"__init__.py"}) <= MAX_TOP_MODULES, sorted(names)


def test_every_folder_says_what_it_is_for():
    modules = parse_modules([ROOT / package for package in (*PACKAGES, "proto/pepspan_proto")])
    inits = {f"{name.rpartition('.')[0]}.__init__" for name in modules}
    assert [
        name for name in inits if not (name in modules and ast.get_docstring(modules[name]))
    ] == []


def test_no_two_files_import_each_other(modules):
    assert mutual_imports(modules) == []


def test_no_class_name_is_used_twice(modules):
    assert repeated_classes(modules) == {}


@pytest.mark.parametrize(
    "source",
    [
        "import p.b",
        "from p import b",
        "from . import b",
        "from .b import B",
        "def f():\n    from p.b import B",
        "if TYPE_CHECKING:\n    from p.b import B",
    ],
)
def test_a_mutual_import_is_found_however_it_is_written(source):
    sources = {"p.__init__": "from p.a import A", "p.a": source, "p.b": "from p.a import A"}
    assert mutual_imports({name: ast.parse(text) for name, text in sources.items()}) == [
        ("p.a", "p.b")
    ]


def test_a_repeated_class_name_is_found_also_inside_a_function():
    sources = {"p.a": "class A: ...\nclass B: ...", "p.b": "def f():\n    class A: ..."}
    assert repeated_classes({name: ast.parse(text) for name, text in sources.items()}) == {
        "A": ["p.a", "p.b"]
    }
