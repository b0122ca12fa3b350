"""What a stress does to the years after the first. A PD scale acts on each year's PD, given survival so far."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.book import Book
from tailcap.core.errors import counted
from tailcap.core.holding import Worsening
from tailcap.core.notes import info
from tailcap.core.ratings import RatingScale, find_ratings
from tailcap.credit.years.timeline import Timeline
from tailcap.numerics.arrays import Floats, Ints


def as_scalars(worsening: Worsening) -> Worsening:
    """With the scales for the book itself: it holds the PDs of the first year, and the highest LGDs of any."""
    pd, lgd = (worsening.by_year.get(key) for key in ("pd_scale", "lgd_scale"))
    return replace(
        worsening, pd_scale=pd[0] if pd else worsening.pd_scale, lgd_scale=max(lgd) if lgd else worsening.lgd_scale
    )


def downgraded(timeline: Timeline, scale: RatingScale, lower: Ints) -> Timeline:
    """`lower` holds each position's new place on the scale, or −1."""
    if timeline.by_grade is None or timeline.later is None:
        return timeline
    row = find_ratings(pl.Series(scale.grades), timeline.grades)[0][lower]
    moved = ((lower >= 0) & (row >= 0))[:, None]
    later = np.where(moved, np.maximum(timeline.later, timeline.by_grade[row]), timeline.later)
    grade = None if timeline.grade is None else np.where(moved[:, 0], np.maximum(timeline.grade, row), timeline.grade)
    return replace(timeline, later=later, grade=grade)


def scaled(timeline: Timeline, book: Book, highest_lgd: Floats, worsening: Worsening) -> Timeline:
    """`book` has the PDs and LGDs before any scale."""
    changes: dict[str, Any] = {}
    chosen, by_year = worsening.chosen[:, None], worsening.by_year
    if "pd_scale" in by_year or (worsening.pd_scale is not None and timeline.later is not None):
        scales = np.array(by_year["pd_scale"][1:] if "pd_scale" in by_year else worsening.pd_scale)
        later = timeline.pds(book)[:, 1:] * np.where(chosen, scales, 1.0)
        if capped := np.count_nonzero((later > 1).any(axis=1) & (book.pd < 1)):
            message = f"the PD of {counted(capped, 'position')} is capped at 100% after the first year."
            worsening.notes.append(info("stress-capped", message))
        changes["later"] = np.minimum(later, 1)
        if book.has_guarantees and chosen.all():
            changes["guarantors_later"] = np.minimum(timeline.guarantor_pds(book)[:, 1:] * scales, 1)
    if "lgd_scale" in by_year:
        lgds = np.minimum(book.lgd[:, None] * np.where(chosen, by_year["lgd_scale"], 1.0), 1)
        changes["lgd_shares"] = np.divide(
            lgds, highest_lgd[:, None], out=np.ones_like(lgds), where=highest_lgd[:, None] > 0
        )
    return replace(timeline, **changes)
