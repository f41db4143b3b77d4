"""Solving every rank's part on one core, and projecting from its CPU time how long a cluster would take."""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from patchy_mpi.parallel.neighbours import VOTE_LAG
from patchy_mpi.parallel.team import Team
from patchy_mpi.patches import borders
from patchy_mpi.patches.coarse import solve_coarse
from patchy_mpi.patches.decomposition import colour, scatter
from patchy_mpi.patches.exchange import Exchange
from patchy_mpi.patches.patch import Patch
from patchy_mpi.run.plan import make_plan
from patchy_mpi.run.settings import complete, read_settings
from patchy_mpi.scheme.choice import choose_scheme, under_fitting_scheme
from patchy_mpi.scheme.model import Model

LATENCY = 10e-6
"""Seconds that a rank spends on each neighbour in a round, and again until a message arrives."""
BANDWIDTH = 2e9
"""Bytes per second into or out of one rank."""


class Projection(NamedTuple):
    first_stage: float
    """Seconds of rank 0's coarse solve and colouring."""
    patches: float
    """Seconds from then until the last rank has finished."""
    computed: float
    """Nodes, in all patches together."""
    updates: float
    rounds: int = 0

    @property
    def seconds(self):
        return self.first_stage + self.patches


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


class RecordedExchange(Exchange):
    """By round: each patch's seconds before and after it waits, and the bytes between pairs of patches."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        count = len(self._patches)
        self.working, self.receiving = (defaultdict(lambda: np.zeros(count)) for _ in range(2))
        self.sent = defaultdict(list)

    def advance(self, patch, round_):
        began, self._round = time.process_time(), round_
        news = super().advance(patch, round_)
        parcels = borders.grouped(news, borders.addressees(news))
        self.working[round_][patch.number] = time.process_time() - began
        self.sent[round_] += [(patch.number, other, rows.nbytes) for other, rows in parcels.items()]
        return news

    def deliver(self, patch, news):
        self.receiving[self._round][patch.number] = timed(super().deliver, patch, news)[0]

    def replay(self, ready):
        """When the last rank ends, if they are `ready` at these times and each waits for its neighbours."""
        count, votes = len(ready), []
        are_neighbours = np.zeros((count, count), bool)
        for messages in self.sent.values():
            for sender, receiver, _ in messages:
                are_neighbours[sender, receiver] = are_neighbours[receiver, sender] = True
        for round_, working in self.working.items():
            senders, receivers, sizes = np.array(self.sent[round_], np.int64).reshape(-1, 3).T
            traffic = np.maximum(np.bincount(senders, sizes, count), np.bincount(receivers, sizes, count))
            posted = ready + working + LATENCY * are_neighbours.sum(axis=1)
            heard = np.where(are_neighbours, posted + LATENCY, 0).max(axis=1)
            ready = np.maximum(posted, heard) + traffic / BANDWIDTH + self.receiving[round_]
            if round_ >= self._last_band:
                votes.append(ready.max() + LATENCY * np.log2(count))
                ready = np.maximum(ready, votes[-1 - VOTE_LAG] if len(votes) > VOTE_LAG else 0)
        return ready.max()


def project(problem, ranks, most_timed=64, **options):
    """Of independent patches, at most `most_timed` are solved, evenly chosen. An exchange needs them all."""
    settings, problem = complete(read_settings(options), problem, ranks)
    plan, model = make_plan(settings, problem), Model(problem)

    def first_stage(scheme):
        whole = colour(solve_coarse(model, scheme, plan, lambda: None), model, plan)
        return scatter(Team(), whole, ranks)

    scheme = choose_scheme(model, paper=False, closed_form=True, tol=None)
    serial, (whole, owned) = timed(under_fitting_scheme, scheme, first_stage)

    def solved(number):
        patch = Patch(number, owned[number], whole, model, plan)
        patch.solve()
        return patch

    def work(patch):
        return patch.report()["computed"], patch.report()["updates"]

    if not plan.exchanges:
        runs = (timed(solved, number) for number in range(0, ranks, -(-ranks // most_timed)))
        rows = np.array([(seconds, *work(patch)) for seconds, patch in runs])
        return Projection(serial, rows[:, 0].max(), *rows[:, 1:].mean(axis=0) * ranks)
    layouts, patches = zip(*(timed(solved, number) for number in range(ranks)), strict=True)
    setup, exchange = timed(RecordedExchange, Team(), whole, list(patches), plan, lambda: None)
    rounds = exchange.solve()
    seconds = exchange.replay(np.full(ranks, max(layouts) + setup / ranks))
    return Projection(serial, seconds, *np.sum([work(patch) for patch in patches], axis=0), rounds)
