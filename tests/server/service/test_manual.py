"""The server's page, executed."""

import re
import time
from pathlib import Path

import pytest

import pepspan

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/server.md").read_text(encoding="utf-8")


def test_the_python_example(server, spectra):
    (code,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    names = {"address": server.address, "name": "proteins", "spectra": spectra[:20]}
    exec(code, names)
    assert len(names["table"]) == names["info"].matched > 15


@pytest.mark.parametrize("query", re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL))
def test_the_cookbook_gives_rows(client, spliced, spectra, query):
    client.search(spliced.mgf, index="genome", key="for the cookbook")
    with client.stream(index="proteins") as stream:
        stream.send("run", spectra[:5])
        deadline = time.monotonic() + 20
        while not len(rows := client.sql(query)) and time.monotonic() < deadline:
            time.sleep(0.2)
    assert len(rows) > 0


def test_every_query_of_the_manual_gives_remotely_what_it_gives_locally(server, client, spliced):
    client.search(spliced.mgf, index="genome", key="for the cookbook")
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    queries = re.findall(r"```sql\n(.*?)```", text, re.DOTALL)
    queries += re.findall(r'pepspan sql (?:hits|--server \S+)\s+"((?:SELECT|FROM) [^"]+)"', text)
    assert len(queries) >= 12
    for query in queries:
        remote, local = client.sql(query), pepspan.sql(server.store, query)
        assert (remote.schema, len(remote)) == (local.schema, len(local)), query
