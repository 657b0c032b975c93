"""Holds MS2 spectra back for a while, in case the file lists their MS1 scan after them."""

from collections import deque
from collections.abc import Iterator

from pepspan_server.readers.spectrum import MOST_PEAKS, RawSpectrum
from pepspan_server.readers.survey_choice import RecentSurveys, ScanFacts
from pepspan_server.readers.surveys import Survey

MOST_QUEUED = 500


class SurveyQueue:
    """Takes a file's MS1 and MS2 scans, and gives the MS2 spectra in order with their MS1 peaks."""

    def __init__(self, surveys: RecentSurveys) -> None:
        self._surveys = surveys
        self._queue: deque[RawSpectrum] = deque()
        self._open: dict[int, tuple[ScanFacts, RawSpectrum]] = {}
        """The queued spectra whose scan may yet come, by `id`."""
        self._peaks = 0

    def add_survey(self, facts: ScanFacts, survey: Survey) -> None:
        """Take an MS1 scan. It ends the wait of spectra that name it, or are not later than it."""
        theirs = []
        for own, spectrum in list(self._open.values()):
            if own.reference and own.reference == facts.key:
                theirs.append(spectrum)
            elif not facts.time < own.time:
                self._resolve(spectrum)
        self._surveys.add(facts, survey)
        for spectrum in theirs:
            self._resolve(spectrum)

    def add_spectrum(self, facts: ScanFacts, spectrum: RawSpectrum) -> None:
        """Take an MS2 spectrum."""
        self._queue.append(spectrum)
        self._open[id(spectrum)] = facts, spectrum
        self._peaks += _size(spectrum)
        if self._surveys.has_scan_of(facts):
            self._resolve(spectrum)

    def ready(self, *, is_last: bool = False) -> Iterator[RawSpectrum]:
        """Yield the spectra that wait no longer, and at the end of the file all."""
        while self._queue:
            if id(first := self._queue[0]) in self._open:
                if not is_last and len(self._queue) <= MOST_QUEUED and self._peaks <= MOST_PEAKS:
                    return
                self._resolve(first)
            self._peaks -= _size(first)
            yield self._queue.popleft()

    def _resolve(self, spectrum: RawSpectrum) -> None:
        spectrum.survey = self._surveys.peaks_for(*self._open.pop(id(spectrum)))


def _size(spectrum: RawSpectrum) -> int:
    return sum(len(peaks.mz) for peaks in spectrum.peaks)
