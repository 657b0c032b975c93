"""The rules of the PSI's mzIdentML validator: its mapping file, and those that it has in code."""

from collections import Counter
from functools import cache

from lxml import etree

_COMBINED = {"OR": any, "AND": all, "XOR": lambda found: sum(found) == 1}
_GENOME_TERMS = {
    "DBSequence": ("MS:1002741", {"MS:1002637", "MS:1002638", "MS:1002644"}),
    "PeptideEvidence": ("MS:1002740", {"MS:1002640", "MS:1002641", "MS:1002642", "MS:1002643"}),
}
"""What a proteogenomics search states: that the element is unmapped, or else where it lies."""


class Standard:
    def __init__(self, mapping, vocabulary):
        self._rules = list(etree.parse(mapping).iter("CvMappingRule"))

        @cache
        def ancestors(accession):
            if accession.startswith("UNIMOD:"):
                return {"UNIMOD:0"}
            links = vocabulary[accession].get("is_a") or []
            parents = [each.accession for each in (links if isinstance(links, list) else [links])]
            return set(parents).union(*map(ancestors, parents))

        self._ancestors = ancestors

    def faults(self, tree):
        """Return every broken rule, and every term that no rule allows where it stands."""
        return {*self._mapping_faults(tree), *_coded_faults(tree)}

    def _fits(self, accession, term):
        wanted = term.get("termAccession")
        if accession == wanted:
            return term.get("useTerm") == "true"
        return term.get("allowChildren") == "true" and wanted in self._ancestors(accession)

    def _mapping_faults(self, tree):
        unexpected, expected = set(), set()
        for rule in self._rules:
            assert rule.get("cvElementPath") == rule.get("scopePath") + "/cvParam/@accession"
            # The file writes some names with a small first letter.
            steps = rule.get("scopePath").split("/")[2:]
            owners = tree.iterfind("/".join(f"{{*}}{x[0].upper()}{x[1:]}" for x in steps))
            terms, name = rule.findall("CvTerm"), steps[-1].lower()
            for own in {tuple(_accessions(owner)) for owner in owners}:
                counts = [sum(self._fits(each, term) for each in own) for term in terms]
                is_met = _COMBINED[rule.get("cvTermsCombinationLogic")](map(bool, counts))
                if rule.get("requirementLevel") != "MAY" and not is_met:
                    yield rule.get("id")
                for term, count in zip(terms, counts, strict=True):
                    if count > 1 and term.get("isRepeatable") == "false":
                        yield f"{rule.get('id')} repeats {term.get('termName')}"
                for each in own:
                    fits = any(self._fits(each, term) for term in terms)
                    (expected if fits else unexpected).add((name, each))
        yield from (f"{each} in {name}" for name, each in unexpected - expected)


def _accessions(element):
    return [each.get("accession") for each in element.iterfind("{*}cvParam")]


def _coded_faults(tree):
    processing = set(_accessions(tree.find(".//{*}AdditionalSearchParams")))
    if len(processing & {"MS:1002495", "MS:1002635"}) != 1:
        yield "special processing"
    for tag, (unmapped, mapped) in _GENOME_TERMS.items():
        for own in (set(_accessions(each)) for each in tree.iter(f"{{*}}{tag}")):
            if (unmapped in own or mapped <= own) != ("MS:1002635" in processing):
                yield f"genome terms of {tag}"
    by_id = {each.get("id"): each for each in tree.iterfind(".//*[@id]")}
    places = Counter()
    for each in tree.iter("{*}PeptideEvidence"):
        start, end = int(each.get("start", 0)), int(each.get("end", 0))
        letters = by_id[each.get("peptide_ref")].findtext("{*}PeptideSequence")
        length = int(by_id[each.get("dBSequence_ref")].get("length", end))
        if not (start >= 1 and end - start + 1 == len(letters) and end <= length):
            yield "start and end"
        places[each.get("peptide_ref"), each.get("dBSequence_ref"), start] += 1
    if max(places.values()) > 1:
        yield "repeated evidence"
    for each in tree.iter("{*}PeptideEvidenceRef"):
        evidence = by_id[each.get("peptideEvidence_ref")]
        if evidence.get("peptide_ref") != each.getparent().get("peptide_ref"):
            yield "evidence of another peptide"
    for each in tree.iter("{*}PeptideHypothesis"):
        evidence = by_id[each.get("peptideEvidence_ref")]
        if evidence.get("dBSequence_ref") != each.getparent().get("dBSequence_ref"):
            yield "evidence of another protein"
