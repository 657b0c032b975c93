"""The two things that every step of a search does with a group's spectra: match, and compete."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pepspan_engine.scoring.matches import Matches
from pepspan_engine.spectra.batch import Spectra
from pepspan_engine.spectra.queries import Queries
from pepspan_server.runs import Outcompeted
from pepspan_server.scorers import Group
from pepspan_server.search.class_competition import ClassCompetition
from pepspan_server.search.searcher import Searcher
from pepspan_server.search.spaces import ClassSpace
from pepspan_server.search.sweeps import Sweeper
from pepspan_server.workers import Workers


@dataclass(frozen=True)
class GroupSearch:
    """The search of one group of a run's spectra."""

    run: str
    """The run's name, for messages."""
    group: Group
    searcher: Searcher
    workers: Workers
    outcompeted: Outcompeted = field(default_factory=list)
    """The decoys that have lost their spectrum in `compete`."""

    def match(self, spectra: Spectra, queries: Queries, spaces: Sequence[ClassSpace]) -> Matches:
        """Return the queries' top candidates in each of these classes."""
        strategy = self.searcher.settings.splice_strategy
        sweeper = Sweeper(self.group.matcher, spaces, strategy, self.workers)
        return sweeper.match(self.run, spectra, queries)

    def compete(self, spectra: Spectra, matches: Matches) -> Matches:
        """Return each spectrum's top candidates of the one class that wins it."""
        if not matches.scores["search_class"].any():
            return matches
        self.workers.progress.stage("Testing alternative explanations")
        competition = ClassCompetition(self.searcher, self.group.matcher, self.workers.pool)
        winners, outcompeted = competition.compete(spectra, matches)
        self.outcompeted.extend(outcompeted)
        return winners


def in_order(matches: Matches) -> Matches:
    """Return the matches by class and query.

    With one order, however the work was split, even the rounding of later sums is the same.
    """
    return matches.take(np.lexsort((*matches.queries[::-1], matches.scores["search_class"])))
