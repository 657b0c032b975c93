"""mzML, indexed or not. Terms are recognised by accession, because their names have changed."""

from collections.abc import Iterator
from pathlib import Path

from pepspan.readers.acquisition import (
    Acquisition,
    Analyser,
    analysers_of_model,
    dominant,
    implied_by,
    settle,
)
from pepspan.readers.binary_arrays import check_inflation, decode_array
from pepspan.readers.spectrum import (
    NO_PEAKS,
    USUAL_MINUTES,
    USUAL_MZ,
    Malformed,
    Peaks,
    Spectrum,
    parse_charges,
    parse_number,
    scan_in_id,
)
from pepspan.readers.xml_stream import Element, discard, finished_elements
from pepspan_engine.spectra import Activation
from pepspan_indexer.text_files import line_error, quote

Terms = dict[str, Element]
"""`cvParam` elements by accession."""

_MS_LEVEL = "MS:1000511"
_MS1_SPECTRUM = "MS:1000579"
_PROFILE = "MS:1000128"
_NEGATIVE_SCAN = "MS:1000129"
_START_TIME = "MS:1000016"
_FILTER_STRING = "MS:1000512"
_ISOLATION_TARGET = "MS:1000827"
_ISOLATION = (_ISOLATION_TARGET, "MS:1000828", "MS:1000829")
_SELECTED_MZ = ("MS:1000744", "MS:1000040")
_CHARGE = "MS:1000041"
_POSSIBLE_CHARGE = "MS:1000633"
_MZ_ARRAY = "MS:1000514"
_INTENSITY_ARRAY = "MS:1000515"
_TRAP_TYPE_CID = "MS:1002472"

_ACTIVATIONS = {
    **dict.fromkeys(("MS:1000133", "MS:1000433", _TRAP_TYPE_CID), Activation.CID),
    **dict.fromkeys(("MS:1000422", "MS:1002481"), Activation.HCD),
    **dict.fromkeys(("MS:1000250", "MS:1000598", "MS:1003294"), Activation.ELECTRON),
    **dict.fromkeys(("MS:1002631", "MS:1003182"), Activation.ELECTRON),
    **dict.fromkeys(("MS:1000134", "MS:1000135", "MS:1000136", "MS:1000242"), Activation.OTHER),
    **dict.fromkeys(("MS:1000262", "MS:1000282", "MS:1000435", "MS:1000599"), Activation.OTHER),
    **dict.fromkeys(("MS:1002000", "MS:1003246", "MS:1003247"), Activation.OTHER),
}
_ANALYSERS = {
    "MS:1000081": Analyser.QUADRUPOLE,
    **dict.fromkeys(("MS:1000078", "MS:1000082", "MS:1000083"), Analyser.TRAP),
    **dict.fromkeys(("MS:1000264", "MS:1000291"), Analyser.TRAP),
    **dict.fromkeys(("MS:1000079", "MS:1000484"), Analyser.FOURIER),
    **dict.fromkeys(("MS:1000084", "MS:1003379"), Analyser.TIME_OF_FLIGHT),
}
_SECONDS_PER_UNIT = {
    **dict.fromkeys(("UO:0000028", "millisecond"), 0.001),
    **dict.fromkeys(("UO:0000010", "MS:1000039", "second"), 1.0),
    **dict.fromkeys(("UO:0000031", "MS:1000038", "minute"), 60.0),
    **dict.fromkeys(("UO:0000032", "hour"), 3600.0),
}
_STREAMED = (
    *("referenceableParamGroup", "instrumentConfigurationList", "spectrum"),
    *("chromatogram", "offset"),  # Only to be freed.
)
_MOST_IN_GROUP = 1000


def read(path: Path, chunks: Iterator[bytes]) -> Iterator[Spectrum]:
    """Yield the MS2 spectra. The arrays of the others are never decoded."""
    run = _Run()
    for element in finished_elements(path, chunks, _STREAMED):
        name = element.tag.rpartition("}")[2]
        try:
            if name == "referenceableParamGroup":
                run.add_group(element)
            elif name == "instrumentConfigurationList":
                run.add_instrument(element)
            else:
                if name == "spectrum" and (spectrum := run.spectrum(element)):
                    yield spectrum
                discard(element)
        except Malformed as cause:
            where = f'in {name} "{" ".join(element.get("id", "")[:200].split())}"'
            raise line_error(path, element.sourceline, f"{where}, {cause}") from None


class _Run:
    """What a file's header defines for its spectra to refer to."""

    def __init__(self) -> None:
        self._groups: dict[str, list[Element]] = {}
        self._by_default: dict[str, Acquisition] = {}
        self._when_named: dict[str, Acquisition] = {}

    def add_group(self, group: Element) -> None:
        self._groups[group.get("id")] = params = list(group.iter("{*}cvParam"))
        if len(params) > _MOST_IN_GROUP:
            raise Malformed(f"there are over {_MOST_IN_GROUP:,} terms, which is the limit.")

    def add_instrument(self, configurations: Element) -> None:
        paths = {}
        in_instrument: set[Analyser] = set()
        for configuration in configurations.iter("{*}instrumentConfiguration"):
            parts = sorted(configuration.iter("{*}analyzer"), key=lambda e: e.get("order", ""))
            keys = [key for part in parts for key in self._terms(part) if key in _ANALYSERS]
            paths[configuration.get("id")] = [_ANALYSERS[key] for key in keys]
            in_instrument.update(_ANALYSERS[key] for key in keys)
            for term in self._params(configuration):
                in_instrument |= analysers_of_model(f"{term.get('name')} {term.get('value')}")
        for key, path in paths.items():
            self._by_default[key] = implied_by(path, in_instrument, chosen=False)
            self._when_named[key] = implied_by(path, in_instrument, chosen=len(paths) > 1)

    def spectrum(self, element: Element) -> Spectrum | None:
        """Return the spectrum if it is an MS2 spectrum."""
        terms = self._terms(element)
        precursors = list(element.iter("{*}precursor"))
        if level := _value(terms, _MS_LEVEL):
            if parse_number("the ms level", level) != 2:
                return None
        elif _MS1_SPECTRUM in terms or len(precursors) != 1:
            return None
        native_id = element.get("id", "")
        spectrum = Spectrum(
            native_id,
            scan_in_id(native_id),
            _start_time_s(terms),
            *self._acquisition(element, terms),
            peaks=[self._peaks(element)],
            maybe_profile=_PROFILE in terms,
        )
        if all(isolation := [_value(terms, accession) for accession in _ISOLATION]):
            target, below, above = (parse_number("the isolation window", v, 0) for v in isolation)
            spectrum.isolated = (target - abs(below), target + abs(above))
        for precursor in precursors:
            for mz, charges in self._ions(precursor):
                spectrum.add_precursor(mz, charges, negative=_NEGATIVE_SCAN in terms)
        return spectrum

    def _params(self, element: Element) -> list[Element]:
        """Return the `cvParam` elements within `element`, with those of the groups it cites."""
        params = list(element.iter("{*}cvParam"))
        # A spectrum's own group counts for more than the terms of its precursor, so it is first.
        for key in {ref.get("ref", ""): 0 for ref in element.iter("{*}referenceableParamGroupRef")}:
            if key not in self._groups:
                raise Malformed(f"the parameter group {quote(key)} is not defined.")
            params[:0] = self._groups[key]
        return params

    def _terms(self, element: Element) -> Terms:
        """Of a repeated term the first counts, such as the first time among summed scans."""
        return {param.get("accession"): param for param in reversed(self._params(element))}

    def _acquisition(self, element: Element, terms: Terms) -> Acquisition:
        scan = next(element.iter("{*}scan"), None)
        if scan is not None and (key := scan.get("instrumentConfigurationRef")):
            implied = self._when_named.get(key, Acquisition())
        else:
            run = next(element.iterancestors("{*}run"), element)
            key = run.get("defaultInstrumentConfigurationRef")
            implied = self._by_default.get(key, Acquisition())
        if _TRAP_TYPE_CID in terms:
            implied = implied._replace(activation=Activation.CID)
        stated = dominant(map(_ACTIVATIONS.get, terms))
        return settle(_value(terms, _FILTER_STRING), stated, implied)

    def _ions(self, precursor: Element) -> Iterator[tuple[float, list[int]]]:
        for ion in list(precursor.iter("{*}selectedIon")) or [precursor]:
            mz = 0.0
            stated: list[int] = []
            possible: list[int] = []
            for param in self._params(ion):
                accession = param.get("accession")
                if accession in _SELECTED_MZ:
                    mz = parse_number("the selected ion m/z", param.get("value") or "0", USUAL_MZ)
                elif accession in (_CHARGE, _POSSIBLE_CHARGE):
                    charges = parse_charges("the charge state", param.get("value", ""))
                    (stated if accession == _CHARGE else possible).extend(charges)
            if not mz:
                target = _value(self._terms(precursor), _ISOLATION_TARGET)
                mz = parse_number("the isolation target", target or "0", USUAL_MZ)
            yield mz, stated + possible

    def _peaks(self, spectrum: Element) -> Peaks:
        arrays = {}
        default_length = spectrum.get("defaultArrayLength")
        for array in spectrum.iter("{*}binaryDataArray"):
            terms = tuple([param.get("accession") for param in self._params(array)])
            for kind in (_MZ_ARRAY, _INTENSITY_ARRAY):
                if kind in terms:
                    text = "".join([binary.text or "" for binary in array.iter("{*}binary")])
                    arrays[kind] = values = decode_array(text, terms)
                    if kind == _MZ_ARRAY:
                        check_inflation(len(values), text)
                    _check_length(len(values), array.get("arrayLength", default_length))
        if not arrays:
            _check_length(0, default_length)
        mz = arrays.get(_MZ_ARRAY, NO_PEAKS.mz)
        intensity = arrays.get(_INTENSITY_ARRAY, NO_PEAKS.intensity)
        if len(mz) != len(intensity):
            raise Malformed(f"there are {len(mz)} m/z values but {len(intensity)} intensities.")
        return Peaks(mz, intensity)


def _value(terms: Terms, accession: str) -> str:
    return terms[accession].get("value", "") if accession in terms else ""


def _check_length(found: int, declared: str | None) -> None:
    if declared and parse_number("the array length", declared) != found:
        raise Malformed(f"an array holds {found} values where {declared.strip()} are declared.")


def _start_time_s(terms: Terms) -> float:
    """A time without a unit is unknown: writers have meant minutes as often as seconds."""
    if value := _value(terms, _START_TIME):
        for attribute in ("unitAccession", "unitName"):
            if seconds := _SECONDS_PER_UNIT.get(terms[_START_TIME].get(attribute)):
                return seconds * parse_number(
                    "the scan start time", value, 60 * USUAL_MINUTES / seconds
                )
    return float("nan")
