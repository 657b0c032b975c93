"""The report's PSMs and protein groups, and the choice of the spectra whose peaks it holds."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import zip_longest
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pepspan_engine.runtime.arrays import Ints
from pepspan_server.reports.ions import AnnotatedSpectrum, annotate_match, residues_of, shift_of
from pepspan_server.reports.stored import spectrum_keys, stored_spectra
from pepspan_server.store.stored_search import Row, StoredSearch

MOST_ROWS = 50_000
"""The most PSMs that the report lists, unless more spectra are asked for."""
_MOST_PEAKS, _FIRST_PAGES, _MOST_LOCI = 200, 60, 20
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_COLUMNS = (
    "is_coisolated",
    *("run", "spectrum_index", "spectrum_id", "retention_time_s", "charge", "precursor_mz", "rank"),
    *("sequence", "proforma", "proteins", "loci", "is_decoy", "search_class", "isotope_error"),
    *("precursor_error_ppm", "raw_score", "denovo_score", "spec_evalue", "evalue", "score"),
    *("q_value", "pep"),
)


def proteins(search: StoredSearch) -> list[Row]:
    """Return the target groups, each with the places of accepted peptides in its first protein."""
    groups = [row for row in search.rows("proteins") if not row["is_decoy"]]
    if not groups:
        return []
    sequences = set(search.accepted("peptides")["sequence"].to_pylist())
    places = defaultdict(list)
    # Two entries may share a name.
    identity = itemgetter("protein", "length")
    for row in search.rows("protein_places"):
        if row["sequence"] in sequences and not row["is_decoy"]:
            places[identity(row)].append((row["position"], row["sequence"]))
    for group in groups:
        group["places"] = sorted(set(places[identity(group)]))
        group["accepted"] = search.passes(group)
    return groups


def matches(search: StoredSearch, groups: Sequence[Row], most_spectra: int) -> Row:
    """Return the PSMs by column, best first, with the peaks of up to `most_spectra` of them."""
    order = _by_priority(search, groups)[: max(MOST_ROWS, most_spectra)]
    listed = search.psms.take(rows := np.sort(order))
    columns = {name: listed[name].to_pylist() for name in _COLUMNS}
    # Decided here, because the page's q-values are rounded.
    columns["accepted"] = search.is_accepted(listed).tolist()
    columns["precursor_mz"] = [
        f"{mz:.4f}" + " (co-isolated)" * bool(is_other)
        for mz, is_other in zip(columns["precursor_mz"], columns.pop("is_coisolated"), strict=True)
    ]
    columns["localised"] = [
        text if text != plain else None
        for text, plain in zip(listed["localised"].to_pylist(), columns["proforma"], strict=True)
    ]
    introns = _scored_introns(search)
    columns["introns"] = [introns.get(sequence) for sequence in columns["sequence"]]
    chosen = rows.searchsorted(order[:most_spectra])
    psms = listed.take(chosen).to_pylist()
    spectra = stored_spectra(search, (key for psm in psms for key in spectrum_keys(psm)))
    drawn = {
        row: {
            "residues": residues_of(psm["proforma"], shift_of(psm)),
            "spectra": [*map(_packed_spectrum, annotated)],
        }
        for row, psm in zip(chosen.tolist(), psms, strict=True)
        if (annotated := annotate_match(search, psm, spectra))
    }
    loci = _loci_with_evidence(search, listed["sequence"])
    return {"total": len(search.psms), "columns": columns, "drawn": drawn, "loci": loci}


def _loci_with_evidence(search: StoredSearch, sequences: pa.ChunkedArray) -> dict[str, list[Row]]:
    """Return, by peptide, the evidence, introns and variants of its loci in the exon graph."""
    loci, found = search.read("loci"), defaultdict[str, list[Row]](list)
    is_listed = pc.is_in(loci["sequence"], sequences.combine_chunks())
    for locus in search.full_loci(loci.filter(is_listed)):
        kinds = {intron.get("kind") for intron in locus["introns"]} - {None, "ab initio"}
        is_in_graph = locus["evidence"] or locus["variants"] or kinds
        if is_in_graph and len(own := found[locus["sequence"]]) < _MOST_LOCI:
            own.append({key: locus[key] for key in ("evidence", "introns", "variants")})
    return dict(found)


def _scored_introns(search: StoredSearch) -> dict[str, str]:
    """Return, by peptide, the site scores of its most probable intron."""
    loci = search.read("loci", "sequence", "donor_score", "acceptor_score", "intron_probability")
    text = "donor {donor_score:.1f}, acceptor {acceptor_score:.1f}, p = {intron_probability:.2f}"
    by_probability = loci.drop_null().sort_by("intron_probability").to_pylist()
    return {locus["sequence"]: text.format(**locus) for locus in by_probability}


def _by_priority(search: StoredSearch, groups: Sequence[Row]) -> Ints:
    """Return the row of every PSM, in the order in which the report includes them.

    The peptides of events come first. Then several categories take turns, so that a small class, a
    weak match and a decoy can be seen too.
    """
    psms, best = search.psms, dict[str, int]()
    is_decoy, is_accepted = psms["is_decoy"].to_numpy(), search.is_accepted(psms)
    for row, sequence in enumerate(psms["sequence"].to_pylist()):
        if not is_decoy[row]:
            best.setdefault(sequence, row)
    is_best = np.isin(np.arange(len(psms)), list(best.values()))
    of_events = [
        [best[each] for each in sequences.split(";") if each in best]
        for sequences in search.read("events", "sequences")[0].to_pylist()
    ]
    of_proteins = ([best[s] for _, s in group["places"] if s in best] for group in groups)
    names = psms["search_class"].to_numpy()
    categories = [
        list(range(min(len(psms), _FIRST_PAGES))),
        [min(rows) for rows in of_proteins if rows],
        *(_spread(is_best & is_accepted & (names == name)) for name in sorted(set(names))),
        np.flatnonzero(~is_accepted)[:_FIRST_PAGES].tolist(),
    ]
    turns = (
        row for lists in (of_events, categories) for turn in zip_longest(*lists) for row in turn
    )
    rest = np.argsort(~is_accepted, kind="stable").tolist()
    return np.array([r for r in dict.fromkeys([*turns, *rest]) if r is not None], np.int64)


def _spread(is_member: np.ndarray) -> list[int]:
    """Return the marked rows in an order of which every prefix covers the scores evenly."""
    rows = np.flatnonzero(is_member)
    return rows[np.argsort(np.arange(len(rows)) * _GOLDEN_RATIO % 1)].tolist()


def _packed_spectrum(annotated: AnnotatedSpectrum) -> Row:
    """Return a spectrum's strongest and annotated peaks as the page's script reads them.

    Integers, with m/z as differences, compress to a third of the size.
    """
    (record, mz, intensity), method, ions = annotated
    named = np.array([ion.peak for ion in ions], np.int64)
    kept = np.union1d(np.argsort(-intensity)[:_MOST_PEAKS], named)
    decimals = 1 if method.tolerance.is_ppm else 3
    return {
        "method": str(method),
        "tolerance": method.tolerance,
        "peakCount": record["peak_count"],
        "explained": annotated.explained,
        "milliSteps": np.diff(np.rint(mz[kept] * 1000).astype(np.int64), prepend=0),
        "perMille": np.ceil(intensity[kept] / intensity.max(initial=0) * 1000).astype(np.int64),
        "ions": [
            ion._replace(peak=peak, error=round(ion.error, decimals))
            for ion, peak in zip(ions, kept.searchsorted(named).tolist(), strict=True)
        ],
    }
