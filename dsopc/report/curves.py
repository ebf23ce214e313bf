"""A function as points to draw, with a gap at each jump."""

from __future__ import annotations

import numpy as np

from dsopc.report.study import Rule

POINTS = 400
# As a share of the function's range. A smaller jump would not show.
SMALLEST_JUMP = 1e-3


def jumps(rule: Rule, x: np.ndarray, y: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The two sides of each jump. A steep stretch shrinks under bisection, and a jump does not."""
    slopes = np.nan_to_num(np.diff(y) / np.diff(x))
    trend = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(slopes, 2, mode="reflect"), 5), 1)
    odd = np.abs(np.diff(y) - trend * np.diff(x)) > least
    left, right, low, high, trend = x[:-1][odd], x[1:][odd], y[:-1][odd], y[1:][odd], trend[odd]
    for _ in range(28 if odd.any() else 0):
        middle = (left + right) / 2
        value, rise = rule(middle), trend * (middle - left)
        first = np.abs(value - low - rise) > np.abs(high - value - rise)
        left, low = np.where(first, left, middle), np.where(first, low, value)
        right, high = np.where(first, middle, right), np.where(first, value, high)
    found = np.abs(high - low) > least
    return left[found], right[found]


def trace(rule: Rule, left: float, right: float) -> tuple[np.ndarray, np.ndarray]:
    """Points from left to right, closer together at the left, where policies bend. NaN parts the pieces."""
    x = left + (right - left) * np.linspace(0, 1, POINTS) ** 1.5
    y = np.where(np.isfinite(y := rule(x)), y, np.nan)
    if np.isnan(y).all():
        return x, y
    least = max(SMALLEST_JUMP * (np.nanmax(y) - np.nanmin(y)), 1e-9 * np.nanmax(np.abs(y)))
    # Two jumps may share an interval, so look again between the points found.
    for _ in range(3):
        before, after = jumps(rule, x, y, least)
        if not len(before):
            break
        gaps = (before + after) / 2
        x, first = np.unique(np.concatenate((x, before, after, gaps)), return_index=True)
        y = np.concatenate((y, rule(before), rule(after), gaps * np.nan))[first]
    return x, y
