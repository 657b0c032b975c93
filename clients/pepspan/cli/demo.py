"""`pepspan demo`: indexing, searching and querying a simulation whose answers are known."""

import time
from pathlib import Path

from pepspan import api
from pepspan.cli.summaries import print_stored_search, say
from pepspan.cli.tables import print_table
from pepspan.compiling import compiling
from pepspan.demo.simulation import add_unlisted_genes, simulate
from pepspan_indexer.support.atomic import writing
from pepspan_server.store.hit_store import accepted

_BEST_JUNCTIONS = """
    SELECT sequence, strand, start_pos, intron_start, intron_end, end_pos, evalue, q_value
    FROM psms JOIN loci USING (search_id, sequence)
    WHERE search_id = '{}' AND origin = 'spliced' AND NOT is_decoy ORDER BY score DESC LIMIT 5
"""


def run_demo(directory: Path) -> None:
    """Write a simulation to `directory`, search it, and print how many PSMs are correct."""
    simulation, dna = add_unlisted_genes(simulate(1, proteins=300, spectra=2000), 1, genes=200)
    with writing(str(directory)):
        directory.mkdir(parents=True, exist_ok=True)
        proteins = simulation.write_fasta(directory / "simulated-proteins.fasta")
        spectra = simulation.write_mgf(directory / "simulated.mgf")
        genome = directory / "simulated-genome.fasta"
        genome.write_text(f">chrSim simulated genome\n{dna}\n", encoding="ascii")
    say(
        f"Simulated {len(simulation.spectra):,} spectra, {len(simulation.proteins)} proteins, and "
        f"a genome of {len(dna):,} bases with spliced genes that the protein list lacks"
    )
    # On a first run, the search's kernels are compiled together with those of the index.
    with compiling("genome index"), compiling("search"), compiling("genome"):
        index = api.index(directory / "index", proteins=proteins, genome=genome, progress=True)
        started = time.monotonic()
        result = api.search(spectra, index=index, store=directory / "store", progress=True)
    print_stored_search(result, time.monotonic() - started, directory / "store")

    hits, truth = accepted(result.psms, 0.01).to_pylist(), simulation.spectra
    correct = sum(hit["proforma"] == truth[hit["spectrum_index"]].proforma for hit in hits)
    say(
        f"\n{correct:,} of the {len(hits):,} accepted PSMs are the simulated peptide; a single "
        "run's false discovery proportion scatters around its FDR.\n"
        "The best peptides across junctions:\n"
    )
    print_table(api.sql(result.store, _BEST_JUNCTIONS.format(result.search_id)))
