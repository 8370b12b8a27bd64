"""The search that draws untied dates is held to the table of every time's chance."""

from dataclasses import replace

import numpy as np
import pytest
from cohorts import FORMULA, mixed, quietly
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import curemix as cm
from curemix._workflows import date_chances, drawn_dates
from curemix._workflows.date_chances import (
    NO_POSITION,
    Spans,
    chances_of_times,
    draw_by_search,
    draw_from_table,
)

THREE_CAUSES = {"competing": {"first": "other == 1", "second": "other == 2"}}


def split(table):
    return cm.split_at_exposure(table, start="start", outcome="event")


def undated_events(monkeypatch, rounding=None, formula=FORMULA, **options):
    """What `impute_dates` draws from, for a cohort in which some covariates are missing."""
    data, rng = mixed(rounding=rounding), np.random.default_rng(0)
    n, has_ended = len(data), data["exit"] < 20
    is_undated = (has_ended if "competing" in options else data["event"] == 1) & (
        rng.random(n) < 0.4
    )
    data = data.assign(
        other=(has_ended & (data["event"] == 0)) * rng.integers(1, 3, n),
        after=data["entry"].where(is_undated),
        exit=data["exit"].mask(is_undated & (rng.random(n) < 0.5)),
        z1=data["z1"].mask(rng.random(n) < 0.1),
        start=np.where(rng.random(n) < 0.5, rng.uniform(0, 15, n), np.nan),
        site=rng.integers(0, 2, n),
    )
    seen = []
    monkeypatch.setattr(
        drawn_dates, "draw_positions", lambda *a: seen.append(a[0]) or draw_from_table(*a)
    )
    monkeypatch.setattr(drawn_dates, "_DRAWS_PER_TABLE", 1)
    fixed = {"event_after": "after", "cure_time": 20, "missing": "drop", "m": 1, "rng": 0}
    quietly(cm.impute_dates, formula, data, progress=False, **fixed, **options)
    return seen[0]


def assert_same_draws(events):
    searched, plain = (
        f(events, np.random.default_rng(1)) for f in (draw_by_search, draw_from_table)
    )
    assert len(set(plain)) > 10
    assert_array_equal(searched, plain)


@pytest.mark.parametrize(
    "options",
    [{}, {"cure": False}, {"strata": "site"}, {"periods": {"z2": [6]}}],
    ids=lambda options: next(iter(options), "plain"),
)
def test_with_one_cause_the_search_gives_the_same_draws(options, monkeypatch):
    assert_same_draws(undated_events(monkeypatch, **options))


def test_the_search_follows_pieces_in_any_order_and_the_gaps_between_them(monkeypatch):
    options = {"formula": f"{FORMULA} + exposed", "prepare": split, "id": "id"}
    events = undated_events(monkeypatch, **options)
    assert_same_draws(events)
    n = len(events.pieces.owner)
    assert n > len(events)
    for kept in np.random.default_rng(2).permutation(n)[: n * 2 // 3], np.arange(0):
        models = [m._replace(of_pieces=m.of_pieces.take(kept)) for m in events.models]
        pieces = Spans(*(each[kept] for each in events.pieces))
        assert_same_draws(replace(events, models=models, pieces=pieces))


def test_an_empty_window_gets_no_position(monkeypatch):
    events = undated_events(monkeypatch, **THREE_CAUSES)
    events = replace(events, windows=events.windows._replace(stop=events.windows.start))
    for draw in draw_by_search, draw_from_table:
        assert (draw(events, np.random.default_rng(0)) == NO_POSITION).all()


def test_proposing_and_keeping_multiply_to_the_chance_of_each_time(monkeypatch):
    """The times are weekly, so that causes share them and their order matters."""
    events = undated_events(monkeypatch, rounding=1, **THREE_CAUSES)
    positions = range(1, len(events.times) + 1)
    kept = [
        date_chances._chance_of_escaping_others(events, k + 0 * events.cause) for k in positions
    ]
    alone = [replace(events, models=[model], cause=0 * events.cause) for model in events.models]
    proposed = np.choose(events.cause, [chances_of_times(each) for each in alone])
    assert set(events.cause) == {0, 1, 2}
    assert_allclose(proposed * kept, chances_of_times(events), atol=1e-14)


@pytest.mark.parametrize("most_proposals", [1, 50])
def test_with_several_causes_the_draws_have_the_distribution_of_the_table(
    most_proposals, monkeypatch
):
    events, rng = undated_events(monkeypatch, **THREE_CAUSES), np.random.default_rng(3)
    events = events.take(np.flatnonzero(chances_of_times(events).any(axis=0)))
    running = np.insert(chances_of_times(events).cumsum(axis=0), 0, 0, axis=0)
    running /= running[-1]
    # Every subject is copied many times, with her pieces.
    n, copies = len(events), 40
    subject, piece = (
        np.tile(np.arange(len(s.owner)), copies) for s in (events.windows, events.pieces)
    )
    owner = events.pieces.owner[piece] + n * np.arange(copies).repeat(len(events.pieces.owner))
    many = replace(
        events,
        models=[m._replace(of_pieces=m.of_pieces.take(piece)) for m in events.models],
        cause=events.cause[subject],
        windows=Spans(np.arange(n * copies), *(end[subject] for end in events.windows[1:])),
        pieces=Spans(owner, *(end[piece] for end in events.pieces[1:])),
    )
    monkeypatch.setattr(date_chances, "_MOST_PROPOSALS", most_proposals)
    drawn = draw_by_search(many, rng)
    # A random point within the step of the distribution function at each draw is uniform.
    points = rng.uniform(running[drawn - 1, subject], running[drawn, subject])
    assert stats.kstest(points, "uniform").pvalue > 0.01
