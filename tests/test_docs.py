"""The manual says what the program does."""

import re
from pathlib import Path

import pytest

import pepspan
from pepspan.cli.commands import commands
from pepspan_engine.chemistry.enzymes import ENZYMES
from pepspan_engine.runtime.settings import declared
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.spectra.activation import SHIPPED_MODELS
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.resources import Resources
from pepspan_server.denovo.settings import DenovoSettings, DictionarySettings
from pepspan_server.service.settings import ServerSettings
from pepspan_server.settings import SearchSettings
from pepspan_server.store.schema import SCHEMAS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def prose(path):
    return re.sub(r"```.*?```", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)


def links(path):
    """Return the file and the anchor of each link on a page."""
    found = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(path))
    return [((path.parent / name).resolve() if name else path, anchor) for name, anchor in found]


def anchors(path):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


def test_every_command_is_documented():
    assert set(re.findall(r"`pepspan ([\w-]+)", page("commands"))) == set(commands.commands)


def test_every_flag_is_documented_with_its_default():
    flags = {o for c in commands.commands.values() for p in c.params for o in p.opts if o[0] == "-"}
    assert flags == set(
        re.findall(r"^\| `(--[\w-]+)`", page("commands") + page("server"), re.MULTILINE)
    )
    for setting in declared(ServerSettings).values():
        assert f"| `{setting.flag}` | `{setting.default}` |" in page("server")
    for name, setting in (
        declared(IndexSettings)
        | declared(DenovoSettings)
        | declared(DictionarySettings)
        | declared(SearchSettings)
        | declared(Resources)
    ).items():
        assert f"| `{setting.flag}` | `{name}` | `{setting.shown_default}` |" in page("commands")


def test_every_column_enzyme_and_model_is_documented():
    columns = {name for view, schema in SCHEMAS.items() for name in (view, *schema.names)}
    assert columns <= set(re.findall(r"`(\w+)`", page("store")))
    assert all(f"`{name}`" in page("commands") for name in ENZYMES)
    for name in SHIPPED_MODELS:
        count = sum(shipped_model(name).trained_on.values())
        assert re.search(rf"^\| `{name}` .*\| {count:,} labelled", page("methods/scoring"), re.M)


@pytest.mark.parametrize("query", re.findall(r"```sql\n(.*?)```", page("store"), re.DOTALL))
def test_the_example_queries_give_rows(simulated, query):
    assert len(pepspan.sql(simulated.result.store, query)) > 0


@pytest.mark.parametrize("path", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(path):
    for target, anchor in links(path):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) <= {target for target, _ in links(ROOT / "README.md")}


def test_the_figures_of_the_readme_are_those_of_the_benchmarks():
    cells = re.findall(r"(?<=\| )[\d,.]+(?= \|)", prose(ROOT / "README.md"))
    assert len(cells) > 20
    assert set(cells) <= set(re.findall(r"\d+(?:[,.]\d+)*", page("benchmarks")))


def test_the_benchmark_finds_the_tables_that_it_rewrites():
    marked = re.findall(r"<!-- table: (\w+) -->\n\|", page("benchmarks"))
    assert marked == ["peers", "costs", "stages", "start", "kernels", "wide", "right", "streamed"]
