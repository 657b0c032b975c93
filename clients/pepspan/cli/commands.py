"""The group of all commands, and the simple ones. Each parses flags and calls the Python API."""

import time
from pathlib import Path
from typing import Any

import click

from pepspan import api
from pepspan.cli import analyses, options, remote, reports, summaries
from pepspan.cli.combine import combine
from pepspan.cli.options import PATH
from pepspan.cli.serve import serve
from pepspan.cli.tables import WRITERS, print_table
from pepspan.cli.verify import verify
from pepspan.cli.watch import watch
from pepspan_engine.runtime.errors import SettingError
from pepspan_indexer.settings import IndexSettings
from pepspan_indexer.support.resources import Resources
from pepspan_server.exports.settings import ExportSettings
from pepspan_server.settings import SearchSettings
from pepspan_server.task import Task
from pepspan_server.training.settings import TrainingSettings

_DAY_SECONDS = 86_400


@click.group(
    cls=options.CommandGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="pepspan", message="pepspan %(version)s")
def commands() -> None:
    """Identify peptides from tandem mass spectra. Try `pepspan demo`."""


@commands.command()
@click.argument("directory", type=PATH, default="pepspan-demo", metavar="[DIR]")
def demo(directory: Path) -> None:
    """Index, search and query a small simulation, in DIR (default: pepspan-demo)."""
    from pepspan.cli.demo import run_demo

    run_demo(directory)


@commands.command("compile")
@click.option(
    "--threads", metavar="N", help="Processes to compile in. [default: one for each core]"
)
@click.option("--memory", metavar="SIZE", help="For all of them. [default: all that there is]")
def compile_kernels(threads: str | None, memory: str | None) -> None:
    """Compile all kernels for this processor, so that no later command has to."""
    from pepspan.cli.compile import run_compilation

    run_compilation(threads, memory)


@commands.command()
@click.argument("directory", type=PATH, metavar="DIR")
@options.proteins
@options.genome
@options.annotation
@options.predictions
@options.junctions
@options.vcf
@options.contig_aliases
@options.settings_of(IndexSettings)
@click.option(
    "--save-splice-model",
    type=PATH,
    metavar="FILE",
    help="Also write the index's splice model to FILE, for --splice-model.",
)
@click.option("--force", is_flag=True, help="Replace a different index that is in DIR.")
@options.settings_of(Resources)
@options.cluster
def index(directory: Path, **flags: Any) -> None:
    """Digest sequences into an index in DIR, for any number of searches."""
    started = time.monotonic()
    api.index(directory, progress=True, **flags)
    summaries.print_index(directory, time.monotonic() - started)


@commands.command()
@click.argument("directory", type=PATH, metavar="DIR")
def index_info(directory: Path) -> None:
    """Describe an index: its settings, sources, sizes and SQL views."""
    summaries.print_index_info(directory)


@commands.command()
@click.argument("spectra", type=PATH, nargs=-1, required=True)
@options.store
@click.option(
    "--index", metavar="DIR", help="An index from `pepspan index`, or a server's name for one."
)
@options.connection()
@options.key
@options.convert
@options.settings_of(SearchSettings)
@options.model
@options.settings_of(Resources)
@options.cluster
@options.proteins
@options.genome
@options.annotation
@options.predictions
@options.junctions
@options.vcf
@options.contig_aliases
@options.settings_of(IndexSettings)
def search(spectra: tuple[Path, ...], **flags: Any) -> None:
    """Search MGF, mzML, mzXML, MS2, DTA, PKL or Thermo .raw files (gzip too).

    Give --index, or else --proteins or --genome and the flags after them: the index is then built
    in your cache folder, and reused. Its --enzyme and --fixed-mod are learned from the spectra
    unless you give them, as the tolerances are. With --server the server reads the files and
    stores the hits, and --store keeps a copy.
    """
    analyses.analyse(Task.SEARCH, spectra, **flags)


@commands.command()
@click.argument("words", nargs=-1, metavar="[STORE] QUERY")
@click.option(
    "--format",
    "layout",
    type=click.Choice(list(WRITERS), case_sensitive=False),
    default="table",
    show_default=True,
    help="How the rows are printed.",
)
@options.connection()
def sql(words: tuple[str, ...], layout: str, **flags: Any) -> None:
    """Run SQL on a store or an index, or with --server on that server's store.

    "SHOW TABLES" lists the views, such as searches, psms, peptides, loci and denovo.
    """
    client = remote.take_client(flags)
    if len(words) != (1 if client else 2):
        raise SettingError('give a STORE or else --server, and one query in quotes: "SELECT ...".')
    # A query may wait its turn on a server, which then limits its time.
    table = client.sql(words[0], timeout_s=_DAY_SECONDS) if client else api.sql(*words)
    print_table(table, layout)


@commands.command()
@options.store_and_file
@options.connection()
@click.option(
    "--format",
    metavar="NAME",
    help="tsv, parquet, mzidentml, pepxml, pin, probed, bed, gff3, fasta, mgf, mztab, proteins, "
    "msstats or msstatstmt. [default: by the extension of FILE]",
)
@options.search_id
@options.settings_of(ExportSettings)
def export(store: Path | None, file: Path | None, **flags: Any) -> None:
    """Write a search's accepted hits to FILE, for other programs.

    Its extension names the format: .tsv, .parquet, .mzid, .pep.xml, .pin (all PSMs, for
    Percolator), .pro.bed, .bed, .gff3 (hints for AUGUSTUS), .fasta (novel peptides), .mgf (good
    spectra without a match), .mztab, .msstats.csv or .msstatstmt.csv. --format proteins writes the
    quantities of proteins by sample. Add .gz to compress it. Give STORE or else --server.
    """
    remote.write_file("export", store, file, flags)


@commands.command()
@click.argument("model", type=PATH)
@click.argument("spectra", type=PATH, nargs=-1)
@click.option("--store", type=PATH, metavar="DIR", help="Train on a search's confident PSMs.")
@options.search_id
@options.settings_of(TrainingSettings)
def train(model: Path, spectra: tuple[Path, ...], **flags: Any) -> None:
    """Train a scoring model and write it to the file MODEL.

    SPECTRA are labelled MGF, MSP or sptxt files. With --store they are needed only for runs that
    have moved since the search. --fixed-mod is tried on labels whose mass does not fit without it.
    """
    api.train(model, spectra, progress=True, **flags)


@commands.command()
@click.argument("store", type=PATH)
@click.argument("file", type=PATH)
@click.argument("spectra", type=PATH, nargs=-1)
@options.search_id
def clean(store: Path, file: Path, spectra: tuple[Path, ...], search_id: str | None) -> None:
    """Write a search's spectra to the MGF FILE, without the peaks that look like noise.

    A classifier of peaks is trained on the search's confident PSMs. SPECTRA are needed only for
    runs that have moved since the search.
    """
    api.clean(store, file, spectra, search_id=search_id, progress=True)


for each in (
    *(analyses.denovo, analyses.dictionary, analyses.rescore, combine, verify),
    *(reports.report, reports.plot),
    *(serve, watch, remote.searches, remote.reload),
):
    commands.add_command(each)
for name in ("index", "search", "denovo", "dictionary", "rescore", "train", "serve", "watch"):
    options.config(commands.commands)(commands.commands[name])
