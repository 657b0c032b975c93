"""Time the report of a store, and compare the plot's scores with those that the search stored."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

import pepspan
from benchmarks.commands import print_header, print_row
from pepspan_server.reports.plot import picture_of
from pepspan_server.store.stored_search import StoredSearch
from tests.browser import Browser

SAMPLE = 100


def page_figures(store: Path, folder: Path) -> list[str]:
    started = time.monotonic()
    page = pepspan.report(store, folder / "report.html")
    cells = [f"{time.monotonic() - started:.1f} s", f"{page.stat().st_size / 1e6:.1f} MB"]
    if not (program := shutil.which("chromium")):
        return [*cells, "no chromium"]
    browser = Browser(program, folder / "profile")
    try:
        started = time.monotonic()
        browser.open(page)
        return [*cells, f"{time.monotonic() - started:.1f} s"]
    finally:
        browser.close()


def agreement(search: StoredSearch) -> list[str]:
    psms = [psm for psm in search.psms.to_pylist() if psm["rank"] == 1]
    same, ratios = [], []
    for psm in (psms[row] for row in np.linspace(0, len(psms) - 1, SAMPLE, dtype=int)):
        if found := picture_of(search, psm["run"], psm["spectrum_index"]).distribution:
            same.append(found.match_score == psm["raw_score"])
            ratios.append(abs(np.log(found.spec_evalue / psm["spec_evalue"])))
    median, high = np.exp(np.quantile(ratios, [0.5, 0.9]))
    return [f"{sum(same)} of {len(same)}", f"{median:.1f}, {high:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stores", nargs="+", type=Path, metavar="STORE")
    stores = parser.parse_args().stores
    print_header("Store", "PSMs", "Written in", "Size", "Open in", "Same raw score", "Tail off by")
    for store in stores:
        search = StoredSearch.find(store)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            page = page_figures(store, Path(folder))
        print_row([store.name, f"{len(search.psms):,}", *page, *agreement(search)])


if __name__ == "__main__":
    main()
