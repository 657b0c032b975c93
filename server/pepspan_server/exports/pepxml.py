"""Exporting PSMs as pepXML 1.22."""

from collections.abc import Iterator
from itertools import count
from typing import BinaryIO

from pepspan_engine.chemistry.enzymes import STANDARD_RESIDUES, CleavageRule, parse_enzyme
from pepspan_engine.chemistry.lookup_tables import token_masses
from pepspan_engine.chemistry.masses import PROTON, RESIDUE_MASSES
from pepspan_engine.chemistry.modifications import Place
from pepspan_indexer.settings import LONGEST
from pepspan_server.exports.databases import Databases
from pepspan_server.exports.markup import Element, document, element
from pepspan_server.exports.modifications import SearchedModification, searched_sums, shifts_in
from pepspan_server.exports.places import (
    PeptideSource,
    PeptideSources,
    ProteinKey,
    agreed_substitution,
)
from pepspan_server.exports.runs import ExportedRun
from pepspan_server.exports.selection import Selection
from pepspan_server.exports.spellings import SpelledPsm, spellings_of
from pepspan_server.readers.psms.notation import site_mass
from pepspan_server.store.stored_search import Row

_NAMESPACE = "http://regis-web.systemsbiology.net/pepXML"
_LISTED_ENGINE = "MS-GFDB"
"""The engine that is named. The schema's list is closed; this one has a generating function too."""

_SCORES = ("score", "raw_score", "denovo_score", "spec_evalue", "likelihood", "q_value", "pep")
_PARAMETERS = ("proforma", "localised", "search_class", "loci", "isotope_error", "paired_index")
_FLAGS = ("has_decoy_twin", "is_coisolated")
_TERMINI = {"specific": (2, "specific"), "semi": (1, "semispecific"), "none": (0, "nonspecific")}
"""For each value of --termini, the fewest enzymatic termini and pepXML's `fidelity`."""


def write_pepxml(selection: Selection, file: BinaryIO) -> int:
    """Write the selected PSMs, grouped by run, and return their number."""
    hits, databases, index = _Hits(selection), Databases(selection.search), count(1)
    names = set[str]()
    by_run: dict[str, list[Row]] = {name: [] for name in selection.runs}
    for psm in selection.psms:
        by_run[psm["run"]].append(psm)
    are_distinct = len({run.base_name for run in selection.runs.values()}) == len(by_run)
    date = f"{selection.search.record['finished_at']:%Y-%m-%dT%H:%M:%S}Z"
    with document(file, "msms_pipeline_analysis", _NAMESPACE, date=date, summary_xml="") as xml:
        for run in selection.runs.values():
            base, ending = run.base_name, run.source[len(run.base_name) :]
            if not are_distinct:
                base, ending = run.name, ""
            with xml.within(
                "msms_run_summary", base_name=base, raw_data_type="raw", raw_data=ending
            ):
                xml.write(_summaries(selection, run.name, base, databases))
                xml.write(_query(x, run, next(index), hits, names) for x in by_run[run.name])
    return len(selection.psms)


def _summaries(
    selection: Selection, run: str, base_name: str, databases: Databases
) -> Iterator[Element]:
    """Yield a run's `sample_enzyme` and `search_summary`."""
    searched = selection.search.settings
    enzyme = parse_enzyme(searched["enzyme"])
    enzymatic_termini, fidelity = _TERMINI[
        searched.get("termini", "specific") if enzyme.is_specific else "none"
    ]
    name = enzyme.name if enzyme.is_specific else "nonspecific"
    yield element("sample_enzyme", *map(_specificity, enzyme.rules), name=name, fidelity=fidelity)
    most_missed = searched["missed_cleavages"]
    if searched.get("any_missed_cleavages") or not enzyme.is_specific:
        # The schema demands a number, and no peptide has as many bonds as this.
        most_missed = LONGEST
    stated = {"search_engine": "pepspan", "search_id": selection.search.id, **searched}
    if learned := selection.search.runs[run]["learned_flags"]:
        stated["learned_flags"] = learned
    # The schema has room for one file.
    first, *others = databases.files
    stated |= {f"database_{n}": each.name for n, each in enumerate(others, 2)}
    yield element(
        "search_summary",
        element(
            "search_database",
            local_path=first.name,
            size_in_db_entries=first.entries,
            size_of_residues=first.letters,
            type="NA" if first.is_dna else "AA",
        ),
        element(
            "enzymatic_search_constraint",
            enzyme=name,
            max_num_internal_cleavages=most_missed,
            min_number_termini=enzymatic_termini,
        ),
        *_declarations(searched),
        *(
            element("parameter", name=key, value=" ".join(v) if isinstance(v, list) else v)
            for key, v in stated.items()
        ),
        base_name=base_name,
        search_engine=_LISTED_ENGINE,
        search_engine_version=f"pepspan {selection.search.record['pepspan_version']}",
        precursor_mass_type="monoisotopic",
        fragment_mass_type="monoisotopic",
        search_id=1,
    )


def _specificity(rule: CleavageRule) -> Element:
    """Return one protease's rule. pepXML can name only the neighbours that prevent cleavage."""
    blocking = [k for k in STANDARD_RESIDUES if (k in rule.neighbours) != rule.needs_neighbour]
    sense = "C" if rule.is_after else "N"
    return element("specificity", cut=rule.residues, no_cut="".join(blocking) or None, sense=sense)


def _declarations(searched: Row) -> Iterator[Element]:
    """Yield an element for each modification that was searched for.

    In pepXML a variable modification adds to the fixed one of its site, while in pepspan it
    replaces it, so the fixed mass is subtracted.
    """
    sums = searched_sums(searched)
    as_fixed = token_masses(each.modification for each in sums if each.is_fixed)

    def masses(each: SearchedModification, unmodified: float, fixed: float) -> dict[str, object]:
        return {
            "massdiff": each.modification.mass - (0 if each.is_fixed else float(fixed)),
            "mass": unmodified + each.modification.mass,
            "variable": "N" if each.is_fixed else "Y",
            "description": each.modification.name,
        }

    for each in sorted(sums, key=lambda each: not each.residues):
        in_protein = each.site.place in (Place.PROTEIN_N_TERM, Place.PROTEIN_C_TERM)
        fixed = as_fixed[each.site.tokens[0]]
        for letter in each.residues:
            # On a terminus it adds to the residue's own fixed modification.
            unmodified = float(as_fixed[ord(letter)]) if each.terminus else RESIDUE_MASSES[letter]
            yield element(
                "aminoacid_modification",
                aminoacid=letter,
                **masses(each, unmodified, fixed if each.terminus else fixed - unmodified),
                peptide_terminus=each.terminus or None,
                protein_terminus=each.terminus if in_protein else None,
            )
        if not each.residues:
            yield element(
                "terminal_modification",
                terminus=each.terminus,
                **masses(each, site_mass("", int(each.terminus == "c")), fixed),
                protein_terminus="Y" if in_protein else "N",
            )


def _query(psm: Row, run: ExportedRun, index: int, hits: "_Hits", names: set[str]) -> Element:
    """Return the `spectrum_query` of one PSM.

    Each second peptide of a spectrum has its own charge and mass, and so gets its own query.
    """
    scan, charge = run.scan(psm), psm["charge"]
    observed_mass = (psm["precursor_mz"] - PROTON) * charge
    return element(
        "spectrum_query",
        element("search_result", *hits.of(psm, run, observed_mass)),
        spectrum=_new_name(run, f"{scan:05}.{scan:05}.{charge}", names),
        spectrumNativeID=psm["spectrum_id"],
        start_scan=scan,
        end_scan=scan,
        precursor_neutral_mass=observed_mass,
        assumed_charge=charge,
        index=index,
        retention_time_sec=psm["retention_time_s"],
        activation_method=None if psm["paired_index"] is None else "ETD/CID",
    )


def _new_name(run: ExportedRun, ending: str, names: set[str]) -> str:
    """Return a query's name that is not among `names`, and add it. Readers drop a repeated one."""
    stem = run.base_name.replace("\\", "/").rpartition("/")[2]
    numbered = (f"{stem}{f'_{n}' * (n > 1)}.{ending}" for n in count(1))
    names.add(name := next(each for each in numbered if each not in names))
    return name


class _Hits:
    """Makes the `search_hit` elements of the selected PSMs."""

    def __init__(self, selection: Selection) -> None:
        self._sources = PeptideSources(selection)
        self._shared_names = self._sources.shared_names(selection.psms)

    def of(self, psm: Row, run: ExportedRun, observed_mass: float) -> Iterator[Element]:
        """Yield a hit for each spelling of a PSM, all with its rank."""
        evidence = self._sources.evidence(psm)
        for spelling in spellings_of(psm, self._sources.of(psm)):
            yield self._hit(spelling, run, observed_mass, evidence)

    def _hit(
        self, spelling: SpelledPsm, run: ExportedRun, observed_mass: float, evidence: str | None
    ) -> Element:
        psm, proteins = spelling.psm, dict[ProteinKey, PeptideSource]()
        for source in spelling.sources:
            proteins.setdefault(source.key, source)
        first, *others = map(self._protein, proteins.values())
        # Skyline takes the later of `expect` and `qvalue` for the q-value.
        scores = {"expect": psm["evalue"], "qvalue": psm["q_value"]}
        scores |= {name: psm[name] for name in _SCORES}
        stated = {name: psm[name] for name in _PARAMETERS}
        stated |= {name: psm[name] or None for name in _FLAGS}
        stated |= {"usi": run.usi(psm), "evidence": evidence}
        return element(
            "search_hit",
            *(element("alternative_protein", **each) for each in others),
            _modification_info(psm, agreed_substitution(spelling.sources)),
            *(element("search_score", name=k, value=v) for k, v in scores.items() if v is not None),
            *(element("parameter", name=k, value=v) for k, v in stated.items() if v is not None),
            hit_rank=psm["rank"],
            peptide=psm["sequence"],
            **first,
            num_tot_proteins=len(proteins),
            num_matched_ions=psm["matched_peaks"],
            calc_neutral_pep_mass=psm["calculated_mass"],
            massdiff=round(observed_mass - psm["calculated_mass"], 6),
            num_missed_cleavages=psm["missed_cleavages"],
            num_matched_peptides=psm["candidates"],
        )

    def _protein(self, source: PeptideSource) -> dict[str, object]:
        """Return a protein's attributes. pepXML has no ids, so namesakes differ in description."""
        description = self._sources.description(source)
        if source.accession in self._shared_names and source.entry:
            description = f"{description or ''} (entry {source.entry})".lstrip()
        return {
            "protein": source.accession,
            "protein_descr": description,
            "peptide_prev_aa": source.prev_aa,
            "peptide_next_aa": source.next_aa,
        }


def _modification_info(psm: Row, substitution: tuple[int, str] | None) -> Element | None:
    """Return a PSM's `modification_info`, if any. It holds each modified site's whole mass."""
    letters = psm["sequence"]
    masses = {at: site_mass(letters, at) + mass for at, mass in shifts_in(psm["proforma"]).items()}
    if not masses and not substitution:
        return None
    first, last = masses.pop(0, None), masses.pop(len(letters) + 1, None)
    residues = (f"{r}[{masses[n]:.0f}]" if n in masses else r for n, r in enumerate(letters, 1))
    written = (f"n[{first:.0f}]" if first else "", *residues, f"c[{last:.0f}]" if last else "")
    return element(
        "modification_info",
        *(element("mod_aminoacid_mass", position=at, mass=mass) for at, mass in masses.items()),
        substitution
        and element("aminoacid_substitution", position=substitution[0], orig_aa=substitution[1]),
        mod_nterm_mass=first,
        mod_cterm_mass=last,
        modified_peptide="".join(written),
    )
