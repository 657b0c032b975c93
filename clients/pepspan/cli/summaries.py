"""The summaries that commands print when they finish: what was found, and where it is stored."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pepspan.api import SearchResult
from pepspan_server.store.summary import SearchInfo, summarise

if TYPE_CHECKING:
    from pepspan_indexer.manifest import Manifest

_EXAMPLE_QUERIES = {
    "search": "proforma, evalue, proteins FROM psms ORDER BY score DESC",
    "denovo": "spectrum_index, proforma, gapped FROM denovo WHERE rank = 1",
    "dictionary": "spectrum_index, size, listed, gapped FROM dictionaries",
    "rescore": "proforma, evalue, q_value, expected_fdr FROM rescored ORDER BY score DESC",
    "combine": "protein, peptides, psms, q_value FROM proteins ORDER BY search_id DESC, group_id",
}


def say(message: str = "") -> None:
    """Print a line on standard error, which leaves standard output to query results."""
    click.echo(message, err=True)


def print_index(directory: Path, seconds: float) -> None:
    """Print the size and contents of an index that has just been built or reused."""
    from pepspan_indexer.manifest import read_manifest

    manifest = read_manifest(directory)
    megabytes = sum(path.stat().st_size for path in directory.rglob("*") if path.is_file()) / 1e6
    say(f"Index ready in {seconds:.1f} s: {directory} ({megabytes:,.1f} MB)")
    for line in _contents(manifest):
        say(f"  {line}")


def print_index_info(directory: Path) -> None:
    """Print an index's contents, sources, settings and SQL views on standard output."""
    from pepspan_engine.runtime.settings import declared, describe
    from pepspan_indexer.manifest import read_manifest
    from pepspan_indexer.views import view_queries

    manifest = read_manifest(directory)
    files, flags = manifest.files(), declared(type(manifest.settings))
    sections = {
        "Holds": _contents(manifest),
        "Sources": [
            f"{source.name} ({origin}): {source.sequences:,} sequences, {source.letters:,} letters"
            for origin, space in manifest.spaces.items()
            for source in space.sources
        ],
        "Settings": [
            f"{flags[name].flag} {each}"
            for name, value in describe(manifest.settings).items()
            for each in (value or ["none"] if isinstance(value, list) else [value])
        ],
        "Views for `pepspan sql`": [", ".join(view_queries(directory, manifest))],
    }
    megabytes = sum(file.size for file in files) / 1e6
    version = manifest.format_version
    click.echo(f"{directory}: format {version}, {len(files)} files, {megabytes:,.1f} MB")
    for title, lines in sections.items():
        click.echo("\n  ".join([title, *lines]))


def _contents(manifest: "Manifest") -> list[str]:
    """Return a line for each part of an index, with its counts."""
    lines = []
    for origin, space in manifest.spaces.items():
        count = sum(source.sequences for source in space.sources)
        where = (
            f"{count:,} proteins"
            if origin == "protein"
            else f"six frames of {count:,} contig{'s' * (count != 1)}"
        )
        lines.append(f"{space.peptide_count:,} distinct peptides of {where}")
    if manifest.genome and manifest.genome.prefixes:
        lines.append(f"{manifest.genome.half_count:,} junction halves")
    if manifest.annotation:
        source = manifest.annotation.source
        lines.append(f"{source.sequences:,} coding transcripts of {source.name}")
    if graph := manifest.graph:
        nouns = {"predictions": "transcripts", "junctions": "junctions", "vcf": "alleles"}
        lines += [f"{each.count:,} {nouns[each.flag]} of {each.name}" for each in graph.sources]
        lines += [f"{count:,} {name} peptides" for name, count in graph.targets.items()]
    return lines


def print_stored_search(result: SearchResult, seconds: float, store_as_given: Path) -> None:
    """Print the summary of a search in a local store, with the path of its accepted PSMs."""
    from pepspan_server.store.hit_store import ACCEPTED_PSMS, Store

    store = Store(store_as_given)
    print_search(
        info := summarise(store, result.search_id), seconds, shlex.quote(str(store_as_given))
    )
    if info.task == "search":
        say(f"Accepted PSMs: {store.folder_of(result.search_id) / ACCEPTED_PSMS}")


def print_remote_search(
    info: SearchInfo, seconds: float, where: str, copied_to: Path | None = None
) -> None:
    """Print the summary of a search on a server, and where its copy is, if it has one."""
    print_search(info, seconds, where)
    if info.task == "search":
        say(f"Report:        pepspan report {where} --search-id {info.search_id} report.html")
    if copied_to:
        say(f"Copy:          {copied_to / 'searches' / info.search_id}")


def print_search(info: SearchInfo, seconds: float, where: str) -> None:
    """Print the summary of a search. `where` names its store in the example `pepspan sql`."""
    searched, is_search = info.spectra - sum(info.skipped.values()), info.task == "search"
    verb = {"search": "searched", "combine": "combined"}.get(info.task, "analysed")
    say(f"\n{verb.title()} {searched:,} of {info.spectra:,} spectra in {seconds:.1f} s")
    for reason, count in sorted(info.skipped.items()):
        say(f"  {count:,} not {verb}: {reason}")
    if is_search:
        _print_accepted(info, searched)
    for what, count in info.counts.items():
        say(f"  {count:,} {what}")
    say(f"Search id:     {info.search_id}")
    say(f'All hits:      pepspan sql {where} "SELECT {_EXAMPLE_QUERIES[info.task]} LIMIT 10"')


def _print_accepted(info: SearchInfo, searched: int) -> None:
    """Print the counts of accepted PSMs and peptides."""
    psms, peptides = (sum(each[kind] for each in info.accepted.values()) for kind in range(2))
    fdr = info.settings["fdr"]
    if searched > info.matched:
        say(f"  {searched - info.matched:,} without a candidate in their precursor window")
    say(f"  {psms:,} PSMs and {peptides:,} peptides at {fdr * 100:g}% FDR, by {info.scored_by}")
    for name, each in info.accepted.items() if len(info.accepted) > 1 else ():
        say(f"    {name}: {each.psms:,} PSMs, {each.peptides:,} peptides")
