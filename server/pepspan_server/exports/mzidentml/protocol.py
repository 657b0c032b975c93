"""The `SpectrumIdentificationProtocol` of mzIdentML: the settings of the search."""

from collections.abc import Iterable

from pepspan_engine.chemistry.enzymes import parse_enzyme
from pepspan_engine.chemistry.modifications import Place
from pepspan_engine.chemistry.tolerance import parse_tolerance
from pepspan_server.exports.markup import Element, element
from pepspan_server.exports.modifications import SearchedModification, searched_with
from pepspan_server.exports.mzidentml.vocabulary import modification_term, term, user_param
from pepspan_server.exports.places import has_genome
from pepspan_server.exports.selection import Selection
from pepspan_server.store.stored_search import Row

_ENZYMES = {
    "trypsin": "Trypsin",
    "trypsin/p": "Trypsin/P",
    "lys-c": "Lys-C",
    "lys-n": "Lys-N",
    "arg-c": "Arg-C",
    "glu-c": "V8-DE",
    "asp-n": "Asp-N",
    "chymotrypsin": "Chymotrypsin",
    "none": "unspecific cleavage",
}
_SPECIFICITIES = {
    Place.N_TERM: "modification specificity peptide N-term",
    Place.C_TERM: "modification specificity peptide C-term",
    Place.PROTEIN_N_TERM: "modification specificity protein N-term",
    Place.PROTEIN_C_TERM: "modification specificity protein C-term",
}


def search_protocol(selection: Selection) -> Element:
    """Return the element with the search's settings, modifications, enzyme and tolerances."""
    searched = selection.search.settings
    modifications = [_modification(each) for each in searched_with(searched)]
    stated = (user_param(k, " ".join(v) if isinstance(v, list) else v) for k, v in searched.items())
    used = [each for run in selection.search.runs for each in selection.search.acquisitions(run)]

    def tolerances(name: str) -> list[str]:
        return [(searched | each)[name] for each in used] or [searched[name]]

    return element(
        "SpectrumIdentificationProtocol",
        element("SearchType", term("ms-ms search")),
        element(
            "AdditionalSearchParams",
            term("parent mass type mono"),
            term("fragment mass type mono"),
            term("proteogenomics search" if has_genome(selection) else "no special processing"),
            *stated,
        ),
        element("ModificationParams", *modifications) if modifications else None,
        element("Enzymes", _enzyme(searched)),
        _tolerance("FragmentTolerance", tolerances("fragment_tol")),
        _tolerance("ParentTolerance", tolerances("precursor_tol")),
        element("Threshold", term("PSM-level global FDR", selection.search.fdr)),
        id="search_protocol",
        analysisSoftware_ref="pepspan",
    )


def _modification(each: SearchedModification) -> Element:
    rule = _SPECIFICITIES.get(each.site.place)
    return element(
        "SearchModification",
        element("SpecificityRules", term(rule)) if rule else None,
        modification_term(each.modification.name),
        fixedMod=each.is_fixed,
        massDelta=each.modification.mass,
        residues=" ".join(each.residues) or ".",
    )


def _enzyme(searched: Row) -> Element:
    enzyme, termini = parse_enzyme(searched["enzyme"]), searched.get("termini")
    sites = (
        ("(?<=[{}])", enzyme.cuts_after),
        ("(?![{}])", enzyme.blocked_by),
        ("(?=[{}])", enzyme.cuts_before),
    )
    pattern = "".join(template.format(letters) for template, letters in sites if letters)
    is_specific = enzyme.is_specific and termini != "none"
    return element(
        "Enzyme",
        element("SiteRegexp", pattern) if is_specific else None,
        element("EnzymeName", term(_ENZYMES[enzyme.name if is_specific else "none"])),
        id="enzyme",
        semiSpecific=termini == "semi",
        missedCleavages=searched["missed_cleavages"] if is_specific else None,
    )


def _tolerance(tag: str, texts: Iterable[str]) -> Element | None:
    """Return an element with the widest of the runs' tolerances, or None if their units differ."""
    windows = [parse_tolerance(text) for text in texts if text != "auto"]
    if len({window.is_ppm for window in windows}) != 1:
        return None
    unit = "parts per million" if windows[0].is_ppm else "dalton"
    return element(
        tag,
        term("search tolerance plus value", max(window.upper for window in windows), unit),
        term("search tolerance minus value", 0 - min(window.lower for window in windows), unit),
    )
