"""The manual says what the program does."""

import re
from pathlib import Path

import pytest

import pepspan
from pepspan.cli.commands import commands
from pepspan_engine.chemistry.enzymes import ENZYMES
from pepspan_engine.runtime.settings import declared
from pepspan_engine.scoring.model import shipped_model
from pepspan_engine.spectra.batch import SHIPPED_MODELS
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.resources import Resources
from pepspan_server.denovo.settings import DenovoSettings, DictionarySettings
from pepspan_server.service.settings import ServerSettings
from pepspan_server.settings import SearchSettings
from pepspan_server.store.schema import SCHEMAS

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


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
    assert all(f"`{name}`" in page("index") for name in ENZYMES)
    for name in SHIPPED_MODELS:
        assert f"{sum(shipped_model(name).trained_on.values()):,} labelled" in page("models")


@pytest.mark.parametrize("query", re.findall(r"```sql\n(.*?)```", page("store"), re.DOTALL))
def test_the_example_queries_give_rows(simulated, query):
    assert len(pepspan.sql(simulated.result.store, query)) > 0


def test_links_lead_somewhere():
    for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([^)#]+)", path.read_text(encoding="utf-8")):
            assert (path.parent / target).exists(), f"{path.name} links to {target}"
