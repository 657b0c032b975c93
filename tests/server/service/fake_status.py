"""A made-up facility, as the source of a status page."""

import json
import random
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from pepspan_proto.v1 import pepspan_pb2 as pb
from pepspan_server.service.downloads import Download
from pepspan_server.store.overview import RunFigures
from pepspan_server.store.summary import SearchInfo

HOSTILE = "\"'></title></svg></td><img src=x onerror=alert(1)><script>alert(2)</script>{{7*7}}&amp;"


class FakeSource:
    """Lists `searches`, and answers every download with `file` once `may_go_on` is set."""

    def __init__(self, searches=(), indexes=(), file=None):
        self.searches, self.served, self.file = list(searches), list(indexes), file
        self.requests, self.error = [], None
        self.may_go_on = threading.Event()
        self.may_go_on.set()
        self.begun, self.stopped, self.left = (threading.Semaphore(0) for _ in range(3))

    def listed(self, caller, latest):
        return [each for each in self.searches if caller.sees(each[0].owner)][-latest:]

    def indexes(self):
        return self.served

    @contextmanager
    def download(self, caller, request, on_call_end):
        self.requests.append((caller.name, request))
        on_call_end(self.stopped.release)
        self.begun.release()
        assert self.may_go_on.wait(60)
        if self.error:
            raise self.error
        yield Download(self.file, [])
        self.left.release()


def facility(count):
    """Return a source with that many searches of three instruments, the last in every state."""
    rng, now, searches = random.Random(1), datetime.now(UTC), []

    def add(minutes_ago, owner, status="finished", runs=(), **facts):
        start = now - timedelta(minutes=minutes_ago)
        search_id = f"{start:%Y%m%d-%H%M%S}-{rng.getrandbits(36):09x}"
        facts = {"files": [f"{run.run}.raw" for run in runs], "started_at": start} | facts
        if runs:
            facts["psms"] = sum(run.identified for run in runs)
        info = SearchInfo(search_id, status, {"index": "human"}, owner=owner, **facts)
        searches.append((info, list(runs)))

    for left in range(count, 8, -1):
        owner, rate = rng.choice([("exploris", 0.52), ("lumos", 0.41), ("timstof", 0.3)])
        fouling = left % 300 / 300 * (owner == "lumos")
        identified = int(60_000 * rng.gauss(rate - 0.15 * fouling, 0.02))
        error = rng.gauss(0.4 - 4 * fouling, 0.3)
        add(left * 70, owner, runs=[RunFigures(f"HeLa_200ng_{left}", 60_000, identified, error)])
    add(400, "", runs=[RunFigures("blank", 900, 0, None)], started_at=None)
    add(300, "lumos", files=["denovo.mgf"], task="denovo")
    add(200, "lumos", "cancelled", files=["wash_03.raw"])
    add(
        150, "exploris", files=["old.raw"], failure="psms.parquet has changed since it was written."
    )
    add(
        90, "timstof", "failed", files=["QC.mzML"], failure="QC.mzML, line 212: the XML is cut off."
    )
    fractions = [RunFigures(f"fraction_{n}", 41_000, 19_000 + 900 * n, n / 4) for n in range(3)]
    add(45, "exploris", runs=fractions, failed_runs={"fraction_3": "fraction_3.raw: is empty."})
    add(12, "lumos", "unfinished", files=["plasma_17.raw"], progress="Searching plasma_17, 64%")
    add(1, "exploris", "unfinished", files=["HeLa_QC.raw"], progress="Receiving, 310 of 920 MB")
    settings = json.dumps({"enzyme": "trypsin", "fixed_mods": ["Carbamidomethyl@C"]})
    replaced = "It has been replaced on disk, and awaits a reload."
    indexes = [
        pb.IndexInfo(name="human", settings_json=settings, protein_peptides=5_914_022),
        pb.IndexInfo(name="worm", genome_peptides=88_120_417, junction_halves=9, warning=replaced),
    ]
    return FakeSource(searches, indexes)


def hostile():
    """Return a source in which every text is markup, and some are very long or no Unicode."""
    text, odd = HOSTILE, ["W" * 5000, "\udcff\0\u202e", HOSTILE]
    facts = {"owner": text, "files": [text, *odd], "started_at": datetime.now(UTC), "psms": 1}
    facts |= {"progress": text, "failed_runs": {text: text}}
    runs = [RunFigures(text, 10, 5, 1e9), RunFigures(text, 0, 0, float("nan"))]
    searches = [
        (SearchInfo(text, status, {"index": text}, task=task, failure=failure, **facts), runs)
        for status, task, failure in (
            ("finished", "search", ""),
            (text, text, text + odd[0]),
            ("unfinished", "search", ""),
        )
    ]
    settings = json.dumps({"enzyme": text, "fixed_mods": [text]})
    return FakeSource(searches, [pb.IndexInfo(name=text, settings_json=settings, warning=text)])
