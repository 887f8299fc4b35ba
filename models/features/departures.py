"""A day as its departure from a robust profile, and the clues to that departure.

The **profile** is the median of the last eight like days, each over its own week's level. Everything here
is in units of the level of the week before the origin, so series of any size can be learnt together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models import gaps
from models.experts.weight_factor import day_means
from models.features.climate import climate
from models.features.like_days import LOOK_BACK, References, days_off, references, weekdays
from models.past import Array, Day, Integers, Past

LIKE_DAYS = 8
RECENT_DAYS = 7  # whose own departures are clues
NEEDED = LOOK_BACK + RECENT_DAYS  # days of history behind an origin that its clues reach
WEATHER_SCALE = 0.1  # ten degrees move demand by about a tenth, so this puts weather on the others' scale


@dataclass(frozen=True)
class Cases:
    """Days to forecast. Each array is `(series, case, slot)`, or broadcasts to that."""

    level: Array
    profile: Array
    clues: dict[str, Array]  # each moves the departure in proportion, or nearly
    context: dict[str, Array]  # these only change how the clues work

    def table(self, columns: dict[str, Array]) -> Array:
        """`(series, case, slot, column)`, with 0 for a clue that is missing."""
        table = np.empty((len(columns), *self.profile.shape), np.float32)
        for row, column in zip(table, columns.values(), strict=True):
            row[:] = column
        table[np.isnan(table)] = 0
        return np.moveaxis(table, 0, -1)


def ahead(past: Past) -> Cases:
    """The days that are to be forecast now."""
    return cases(past, np.full(past.leads, past.depth), past.depth + np.arange(past.leads))


def cases(past: Past, origins: Integers, days: Integers) -> Cases:
    """Each of `days`, as it looked from the matching one of `origins`."""
    levels, sorts, off = past.once(_levels), weekdays(past.calendar), days_off(past.calendar)
    scaled, level = past.values / levels[..., None], levels[:, origins - 1, None]

    # The recent days need profiles of their own, each from its own origin; they are found in one go.
    recent, which = np.unique(
        np.maximum(origins[:, None] - 1 - np.arange(RECENT_DAYS), 0), return_inverse=True
    )
    like = references(past, sorts, sorts[:, days], origins, LIKE_DAYS)
    like_recent = references(past, sorts, sorts[:, recent], recent, LIKE_DAYS)
    like_days = like.of(scaled, past.place)
    same_sort = references(past, off, off[:, days], origins, 5).of(past.values, past.place) / level[..., None]
    profile = gaps.zeroed(_median(like_days), gaps.mean(same_sort, axis=2))
    departed = past.values[:, recent] / levels[:, np.maximum(recent - 1, 0), None]
    departed = np.clip(departed - _median(like_recent.of(scaled, past.place)), -2, 2)[:, which]
    last_days = past.values[:, recent][:, which] / level[..., None]

    shapes = {f"like {count}": gaps.mean(like_days[:, :, :count], axis=2) for count in (1, 2, 4, LIKE_DAYS)}
    shapes |= {f"same sort {count}": gaps.mean(same_sort[:, :, :count], axis=2) for count in (1, 2, 5)}
    shapes |= {f"last {count}": gaps.mean(last_days[:, :, :count], axis=2) for count in (1, 3, 7)}
    shapes["other sort"] = gaps.mean(
        references(past, off, 1 - off[:, days], origins, 4).of(scaled, past.place), 2
    )
    clues: dict[str, Array] = {name: shape - profile for name, shape in shapes.items()}
    clues |= _momentum(past, profile, departed, last_days)
    clues["trend"] = levels[:, np.maximum(origins - 8, 0), None] / level - 1
    clues |= _holidays(past, origins, days, clues.pop("other sort"), clues)
    clues |= _weather(past, origins, days, profile, like, like_recent.cases(which[:, 0]))
    return Cases(level, profile, clues, _context(past, origins, days, profile))


def _levels(past: Past) -> Array:
    """`(series, day)`: the mean size over the week up to each day; NaN for a series that is all zero."""
    means = (
        day_means(replace(past, values=np.abs(past.values)))
        if (past.values < 0).any()
        else past.once(day_means)
    )
    levels = gaps.trailing_mean(means, 7)
    return gaps.carried(np.where(levels > 0, levels, np.nan))


def _median(days: Array) -> Array:
    return gaps.median(days.swapaxes(2, 3))


def _momentum(past: Past, profile: Array, departed: Array, last_days: Array) -> dict[str, Array]:
    """How the last days and hours departed from their own profiles; both are `(series, case, day, slot)`."""
    slots_in, yesterday = past.rhythm.slots_in, departed[:, :, 0]
    whole_days = gaps.mean(departed)[..., None]
    clues = {f"departure {day + 1}": departed[:, :, day] for day in range(2)}
    clues |= {f"day's departure {day + 1}": whole_days[:, :, day] for day in range(3)}
    clues |= {f"last {h}h": gaps.mean(yesterday[..., -slots_in(h) :])[..., None] for h in (1, 3, 8)}
    fading = np.exp(-8 * (np.arange(past.rhythm.slots, dtype=np.float32) + 0.5) / past.rhythm.slots)
    return clues | {
        "week's departure": gaps.mean(departed, axis=2),
        "week's mean departure": gaps.mean(whole_days, axis=2),
        "smooth departure": _blurred(gaps.zeroed(yesterday), slots_in(2)),
        "departure by shape": whole_days[:, :, 0] * (profile - 1),
        "last interval": yesterday[..., -1:] * fading,
        "last change": (last_days[:, :, 0, -1:] - last_days[:, :, 1, -1:]) * fading,
        "roughness": profile - _blurred(gaps.zeroed(profile), slots_in(1)),
        "shape": profile - 1,
        "bias": np.array(0.1, np.float32),
    }


def _blurred(values: Array, reach: int) -> Array:
    """The mean of each slot and the `reach` slots on either side."""
    edges = np.clip(np.arange(-reach - 1, values.shape[-1] + reach), 0, values.shape[-1] - 1)
    sums = np.cumsum(values[..., edges], axis=-1)
    return (sums[..., 2 * reach + 1 :] - sums[..., : -2 * reach - 1]) / (2 * reach + 1)


def _holidays(
    past: Past, origins: Integers, days: Integers, other: Array, clues: dict[str, Array]
) -> dict[str, Array]:
    """A holiday is only partly a Sunday, and a bridge day partly a day off. `other` is that other sort."""
    today, eve, last = (
        past.calendar[:, np.maximum(day, 0)][past.place] for day in (days, days - 1, origins - 1)
    )
    holiday, after, was_holiday = (
        (day & (Day.HOLIDAY | Day.REST)) == Day.HOLIDAY for day in (today, eve, last)
    )
    switched = days_off(today) != days_off(last)
    return {
        "holiday": holiday * np.float32(0.1),
        "holiday at work": holiday * other,
        "bridge day": ((today & Day.BRIDGE) > 0) * other,
        "after a holiday": after * other,
        "holiday's departure": was_holiday * clues["day's departure 1"],
        "departure, switched": switched * clues["departure 1"],
        "last day, switched": switched * clues["last 1"],
        "same sort, day off": (days_off(today) > 0) * clues["same sort 1"],
    }


def _weather(
    past: Past,
    origins: Integers,
    days: Integers,
    profile: Array,
    like: References,
    like_last: References,
) -> dict[str, Array]:
    """Each weather term's own departure from the like days, worked out as the profile is."""
    terms, echoing, _ = past.once(climate)
    if not terms:
        return {}
    places = len(past.calendar)
    stacked = np.concatenate(list(terms.values()))  # (term × place, day, slot)
    place, weeks = (
        np.tile(np.arange(places), len(terms)),
        gaps.trailing_mean(stacked.mean(axis=2), 7)[..., None],
    )
    within_week = stacked - weeks

    def departure(references: References, origins: Integers, days: Integers) -> dict[str, Array]:
        usual = weeks[:, np.maximum(origins - 1, 0)] + gaps.mean(references.of(within_week, place), axis=2)
        by_term = (WEATHER_SCALE * (stacked[:, days] - usual)).reshape(len(terms), places, len(days), -1)
        return dict(zip(terms, by_term, strict=True))

    last = np.maximum(origins - 1, 0)
    now, then = departure(like, origins, days), departure(like_last, last, last)
    clues: dict[str, Array] = {name: term[past.place] * profile for name, term in now.items()}
    clues |= {f"{name}, last day": then[name][past.place] * profile for name in echoing}
    for name in ("temperature 1.5h", "temperature 1.5h>15") if "temperature" in past.drivers else ():
        for hours in (2, 24):
            mean = then[name][..., -past.rhythm.slots_in(hours) :].mean(axis=2, keepdims=True)
            clues[f"{name}, last {hours}h"] = mean[past.place]
    return clues


def _context(past: Past, origins: Integers, days: Integers, profile: Array) -> dict[str, Array]:
    calendar, plain = past.calendar[:, days][past.place], past.once(climate).plain
    context: dict[str, Any] = {
        "hour": np.linspace(0, 24, past.rhythm.slots, endpoint=False),
        "lead": (days - origins)[:, None],
        "weekday": calendar & Day.WEEKDAY,
        "day off": days_off(calendar),
        "day of year": ((past.period - past.depth + days) % 365.2425)[:, None],
        "profile": profile,
    }
    context |= {f"{name} now": values[:, days][past.place] for name, values in plain.items()}
    if "day" in plain:
        context["warming"] = (plain["day"][:, days] - plain["day"][:, origins - 1])[past.place]
    return context
