"""From a group's past to its forecasts: experts, combination, nowcast, reconciliation, bands.

Each time a period closes the forecaster is asked to `score` what it said of that period, to `plan` the
periods ahead, and last, once that forecast is out, to `learn`. Any origin's `outlook` comes from the plan.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from models import bands, combination, gaps, nowcast, reconcile
from models.experts import EXPERTS, FALLBACK
from models.memory import Memory
from models.panel import Panel
from models.past import Array, Flags, Integers, Past, Rhythm

SIZE_FLOOR = 0.05  # of a series' usual size: keeps a band open around a forecast of nothing
ACCURACY_RATE = 1 / 14  # the accuracy on display is that of about the last fortnight's periods
SHOWN = 7, 60  # periods for which the forecast is kept to be shown: days of a sub-daily series, else steps
COMBINED = "combination"
PARTS = ("forecaster", "said", "panel", "combination", "nowcast", "reconcile", "bands", "totals")


@dataclass(frozen=True)
class Plan:
    """The combined forecast from the start of a period, before reconciliation."""

    base: Array  # (series, lead, slot)
    size: Array  # (series, lead): what errors are measured against
    shares: Array  # (series, expert) at the first lead, in the order of `Panel.names`
    opinions: dict[str, Array]

    @property
    def complete(self) -> Flags:
        """The series that have a forecast."""
        return np.asarray(np.isfinite(self.base).all(axis=(1, 2)))


@dataclass(frozen=True)
class Outlook:
    """The forecast from one origin."""

    quantiles: Array  # (level, series, interval); the median is the forecast
    total: Array  # (level, series): how far the next day's mean may lie from its forecast


class Forecaster:
    def __init__(self, rhythm: Rhythm, experts: list[str], method: str, learnt: int, memory: Memory) -> None:
        """`learnt` is how many leads have weights and bands of their own; later ones use the last's."""
        self.rhythm, self.method, self.learnt, self.memory = rhythm, method, learnt, memory
        self.panel = Panel(experts, memory)
        self.own = memory.within("forecaster")

    def plan(self, past: Past) -> Plan:
        opinions = self.panel.forecast(past)
        mixed = {name: opinions[name] for name in self.panel.mixed}
        stacked = np.stack(list(opinions.values()))
        weights = np.zeros(stacked.shape, np.float32)
        weights[: len(mixed)] = combination.shares(mixed, self.learnt, self._for("combination"))[..., None]
        weights *= ~np.isnan(stacked)
        weights[self.panel.names.index(FALLBACK)] += weights.sum(axis=0) == 0
        weights /= weights.sum(axis=0)
        base = np.where(weights > 0, weights * stacked, 0).sum(axis=0)
        base = np.maximum(base, self._floor(past.period)[:, None, None])
        usual = gaps.zeroed(gaps.mean(np.abs(past.values[:, -4 * self.rhythm.season :]), (1, 2)))
        size = np.abs(base).mean(axis=2) + SIZE_FLOOR * usual[:, None] + 1e-9
        return Plan(base, size, weights[:, :, 0].mean(axis=2).T, opinions)

    def adopt(self, plan: Plan, period: int, parent: Integers) -> None:
        """Make a plan the current one, and note what it said, to be scored when each period closes."""
        self.own.put("leads", plan.base.shape[1])
        current = self.current()
        current.base[:], current.size[:], current.shares[:] = plan.base, plan.size, plan.shares
        coherent = self._coherent(plan.base.reshape(len(plan.base), -1), parent, period)
        said = {f"by.{name}": plan.opinions[name] for name in self.panel.mixed}
        said |= {"coherent": coherent.reshape(plan.base.shape), "size": plan.size[..., None]}
        for key, ahead in said.items():
            leads = np.arange(self.learnt)
            self._said(key, ahead.shape[2])[:, (period + leads) % self.learnt, leads] = ahead[:, leads]

    def current(self) -> Plan:
        leads = self.own.get("leads", self.learnt)
        return Plan(
            self.own.rows("base", (leads, self.rhythm.slots), np.nan),
            self.own.rows("size", (leads,), np.nan),
            self.own.rows("shares", (len(self.panel.names),)),
            {},
        )

    def score(self, actual: Array, period: int) -> dict[str, Array]:
        """Learn from the errors on a closed period, `(series, slot)`. Returns each first-lead forecast."""
        opinions = {name: self._due(f"by.{name}", period) for name in self.panel.mixed}
        coherent, size = self._due("coherent", period), self._due("size", period, slots=1)
        plan, missed = self.current(), actual[:, None] - coherent
        if self.rhythm.sub_daily:
            typical, second = self.typical_error(), self.earlier()
            errors = (actual - plan.base[:, 0]) / typical, (actual - second) / typical
            nowcast.learn(*errors, self.rhythm, self._for("nowcast"))
            second[:] = plan.base[:, 1] if plan.base.shape[1] > 1 else np.nan
        combination.learn(opinions, actual, self._for("combination"))
        reconcile.learn(actual - plan.base[:, 0], actual, self._for("reconcile"))
        bands.learn(missed / size, self._for("bands"))
        whole = np.isnan(missed[:, :1]).mean(axis=2) < 0.2
        bands.learn(
            np.where(whole, gaps.mean(missed[:, :1]), np.nan)[..., None] / size[:, :1], self._for("totals")
        )
        sums = np.abs([missed[:, 0], actual + 0 * missed[:, 0]])
        accuracy = self.own.rows("accuracy", (2,))
        accuracy += ACCURACY_RATE * gaps.zeroed(gaps.mean(sums).T - accuracy)
        self._shown()[:, period % SHOWN[not self.rhythm.sub_daily]] = coherent[:, 0]
        self.own.rows("negative", fill=-np.inf)[(actual < 0).any(axis=1)] = period
        return {name: ahead[:, 0] for name, ahead in (opinions | {COMBINED: coherent}).items()}

    def learn(self, past: Past) -> None:
        self.panel.learn(past)

    def earlier(self) -> Array:
        """`(series, slot)`: what the plan before this one said of the current period, if it went that far."""
        return self.own.rows("second", (self.rhythm.slots,), np.nan)

    def typical_error(self) -> Array:
        """`(series, slot)`: the size of the error to expect in the current period."""
        spread, _ = bands.spreads((self.learnt, self.rhythm.slots), 1, self._for("bands"))
        return spread[:, 0] * self.current().size[:, :1]

    def accuracy(self) -> Array:
        """Each series' recent first-lead WAPE, as a share."""
        return gaps.ratio(*self.own.rows("accuracy", (2,)).T)

    def expected(self, period: int) -> Array:
        """`(series, period, slot)`: the first-lead forecasts of the last few periods before `period`."""
        return np.roll(self._shown(), -period, axis=1)

    def outlook(
        self,
        plan: Plan,
        period: int,
        so_far: Array,
        cells: Integers,
        parent: Integers,
        silent: Array,
        unsettled: Array,
    ) -> Outlook:
        """Forecast the intervals that are `cells (series, interval)` of the flattened plan.

        `so_far` holds the period's readings `(series, slot)` up to the origin. `silent` is how many
        periods each series has been without one, which widens its band, as does `unsettled`
        `(level, series)`: flow that may or may not last.
        """
        series, leads, slots = plan.base.shape
        rows = np.arange(series)[:, None]
        spread, z = bands.spreads((self.learnt, slots), leads, self._for("bands"))
        typical = (spread * plan.size[..., None]).reshape(series, -1)
        base, width = plan.base.reshape(series, -1)[rows, cells], typical[rows, cells]
        if done := so_far.shape[1]:
            errors = (so_far - plan.base[:, 0, :done]) / typical[:, :done]
            shift, left = nowcast.correct(errors, cells.shape[1], self.rhythm, self._for("nowcast"))
            base, width = base + shift * typical[rows, cells % slots], width * left
        forecast = self._coherent(base, parent, period)
        doubt = np.minimum((1 + silent) ** 0.25, 3)[:, None]
        offsets = np.moveaxis(z[rows, cells // slots], 2, 0) * width * doubt + unsettled[..., None]
        quantiles = np.maximum(forecast + offsets, self._floor(period)[:, None])
        day_spread, day_z = bands.spreads((1, 1), 1, self._for("totals"))
        return Outlook(quantiles, (day_z[:, 0] * day_spread[:, 0] * plan.size[:, :1] * doubt).T + unsettled)

    def forget(self) -> None:
        for part in (*EXPERTS, *PARTS):
            self._for(part).clear()

    def forget_plans(self) -> None:
        """The clock has jumped, so nothing that was said will be scored."""
        self._for("said").clear()
        self.current().base[:] = self.earlier()[:] = np.nan

    def _coherent(self, base: Array, parent: Integers, period: int) -> Array:
        floor = self._floor(period)[:, None]
        base = np.maximum(base, floor)
        if (parent < 0).all():
            return base
        memory = self._for("reconcile")
        coherent = reconcile.reconcile(self.method, base, parent, memory)
        if (coherent < floor).any():
            return reconcile.reconcile("bottom-up", np.maximum(coherent, floor), parent, memory)
        return coherent

    def _floor(self, period: int) -> Array:
        """Zero, unless the series has been below it within a year."""
        signed = period - self.own.rows("negative", fill=-np.inf) <= self.rhythm.year + 1
        return np.where(signed, -np.inf, 0).astype(np.float32)

    def _shown(self) -> Array:
        return self._for("said").rows("shown", (SHOWN[not self.rhythm.sub_daily], self.rhythm.slots), np.nan)

    def _said(self, key: str, slots: int) -> Array:
        """`(series, period % learnt, lead, slot)`: what was said of each period that is still to close."""
        return self._for("said").rows(key, (self.learnt, self.learnt, slots), np.nan)

    def _due(self, key: str, period: int, slots: int | None = None) -> Array:
        said = self._said(key, slots or self.rhythm.slots)[:, period % self.learnt]
        due, said[:] = said.copy(), np.nan
        return due

    def _for(self, part: str) -> Memory:
        return self.memory.within(part)
