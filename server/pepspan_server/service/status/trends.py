"""Each instrument's identification rate and mass error over time, laid out as charts.

Positions are percentages of a chart's area, so a chart fits any width and its text keeps its size.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from statistics import median
from typing import NamedTuple

from pepspan_server.store.overview import RunFigures
from pepspan_server.store.summary import SearchInfo

MOST_RUNS = 500
"""The latest runs of an instrument that its charts show."""

_MOST_TIME_TICKS = 4
_STEPS_IN_HOURS = (0.25, 0.5, 1, 2, 3, 6, 12, *(24 * days for days in (1, 2, 4, 7, 14, 28, 56, 91)))
_A_MONDAY = datetime(2024, 1, 1, tzinfo=UTC)


class AxisTick(NamedTuple):
    """A label of an axis, and its position."""

    at: float
    label: str


class RunDot(NamedTuple):
    """One run in a chart, and the text that pointing at it shows."""

    x: float
    y: float
    tip: str


class Trend(NamedTuple):
    """The chart of one figure of an instrument's runs."""

    dots: list[RunDot]
    times: list[AxisTick]
    levels: list[AxisTick]
    median: AxisTick
    latest: str


class Instrument(NamedTuple):
    """The runs that one token has sent. A chart is None if no run has its figure."""

    name: str
    runs: int
    latest_at: datetime
    rate: Trend | None
    error: Trend | None


class _Reading(NamedTuple):
    time: datetime
    run: str
    value: float


def start_of(info: SearchInfo) -> datetime | None:
    """Return when a search began, in UTC; if the server does not know, the time in its id."""
    if (start := info.started_at) is not None:
        return start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
    with suppress(ValueError):
        return datetime.strptime(info.search_id[:15], "%Y%m%d-%H%M%S").replace(tzinfo=UTC)
    return None


def instruments(listed: Iterable[tuple[SearchInfo, list[RunFigures]]]) -> list[Instrument]:
    """Return the instruments by name, and last the group of the searches without an owner."""
    timed = defaultdict[str, list[tuple[datetime, RunFigures]]](list)
    for info, runs in listed:
        if start := start_of(info):
            for run in runs:
                timed[info.owner].append((start, run))
    names = sorted(timed, key=lambda name: (not name, name.casefold()))
    return [_instrument(n, sorted(timed[n], key=lambda run: run[0])[-MOST_RUNS:]) for n in names]


def _instrument(name: str, runs: Sequence[tuple[datetime, RunFigures]]) -> Instrument:
    rates = [_Reading(at, r.run, 100 * r.identified / r.spectra) for at, r in runs if r.spectra]
    errors = [
        _Reading(at, r.run, r.error_ppm)
        for at, r in runs
        if r.error_ppm is not None and math.isfinite(r.error_ppm)
    ]
    first, last = runs[0][0], runs[-1][0]
    margin = max((last - first) * 0.03, timedelta(minutes=20))
    period = (first - margin, last + margin)
    # Both scales hold 0, so that noise does not look like a trend.
    highest = max([10, *(each.value for each in rates)])
    top = math.ceil(highest / (step := _round_up(highest / 5)))
    limit = _round_up(max([1, *(abs(each.value) for each in errors)]) / 2)
    return Instrument(
        name,
        len(runs),
        last,
        _trend(rates, period, [step * n for n in range(top + 1)], "{:.1f}%", "{:g}%"),
        _trend(errors, period, [limit * n for n in range(-2, 3)], "{:+z.2f} ppm", "{:g}"),
    )


def _trend(
    readings: Sequence[_Reading],
    period: tuple[datetime, datetime],
    levels: Sequence[float],
    value_format: str,
    level_format: str,
) -> Trend | None:
    if not readings:
        return None

    def x(time: datetime) -> float:
        return round(100 * (time - period[0]) / (period[1] - period[0]), 2)

    def y(value: float) -> float:
        return round(100 * (levels[-1] - value) / (levels[-1] - levels[0]), 2)

    def dot(time: datetime, run: str, value: float) -> RunDot:
        tip = f"{run[:200]}\n{time:%Y-%m-%d %H:%M} UTC\n{value_format.format(value)}"
        return RunDot(x(time), y(value), tip)

    middle = median(each.value for each in readings)
    return Trend(
        [dot(*each) for each in readings],
        [AxisTick(x(time), label) for time, label in _time_ticks(*period)],
        [AxisTick(y(level), level_format.format(level)) for level in levels],
        AxisTick(y(middle), value_format.format(middle)),
        value_format.format(readings[-1].value),
    )


def _time_ticks(first: datetime, last: datetime) -> list[tuple[datetime, str]]:
    """Return a few round times within a period, with their labels."""
    least = (last - first) / _MOST_TIME_TICKS / timedelta(hours=1)
    hours = next((each for each in _STEPS_IN_HOURS if each > least), 24 * math.ceil(least / 24))
    step = timedelta(hours=hours)
    start = first + (_A_MONDAY - first) % step
    times = [start + n * step for n in range((last - start) // step + 1)]
    if hours > _STEPS_IN_HOURS[-2]:
        return [(time, f"{time:%b %Y}") for time in times]
    return [(t, f"{t:%H:%M}" if t.hour or t.minute else f"{t.day} {t:%b}") for t in times]


def _round_up(value: float) -> float:
    """Return the least number that is at least `value`, and a round step for an axis."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(each * power for each in (1, 2, 2.5, 5, 10, 20) if each * power >= value)
