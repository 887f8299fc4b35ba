"""Moving series to their new groups after an edit of the site file, with what they have learnt."""

from __future__ import annotations

import logging
from dataclasses import replace

from state import codec
from state.records import memory_from, memory_records, series_of
from state.store import Store
from streams import site_edits
from streams.durations import Duration
from streams.engine import Engine
from streams.lane import store_change
from streams.series_machine import SeriesMachine
from streams.site import Group, Site
from streams.views import Overview

log = logging.getLogger(__name__)


async def stored_groups(site: Site, store: Store) -> dict[str, tuple[Group, Overview]]:
    """The stored groups of series, also those that the site file no longer makes."""
    found = {}
    for name in await store.groups():
        if view := (await store.read(name, "views", ["overview"])).get("overview"):
            overview: Overview = codec.decode(view, Overview)
            step = Duration(overview.step)
            alike = next((group for group in site.groups.values() if group.step == step), None)
            former = (
                Group(name, overview.kind, step, step, step, step)
                if alike is None
                else replace(alike, name=name, kind=overview.kind)
            )
            found[name] = site.groups.get(name, former), overview
    return found


async def move_series(site: Site, store: Store) -> None:
    """A series is written to its new group before it leaves its old one, so a crash here loses nothing."""
    for name, (group, overview) in (await stored_groups(site, store)).items():
        homes = {site.group_of(series, overview.kind) for series in overview.names} - {name}
        if not homes:
            continue
        lease, machine = await store.claim(name), SeriesMachine(site, group, replay=False)
        old, _ = machine.open_as_written(await store.read(name, "records"))
        for target in (site.groups[home] for home in sorted(homes)):
            if target.step == group.step:  # at another step nothing is still valid
                await _receive(site, store, target, old)
        left = machine.adopt(old)
        gone = set(old.archive.roster.names).difference(left.archive.roster.names)
        await store_change(lease, machine.edited(left, gone))
        log.info("The site file takes %d series out of group %s", len(gone), name)


async def _receive(site: Site, store: Store, group: Group, old: Engine) -> None:
    """Give a group those of the `old` engine's series that now belong to it."""
    lease, machine = await store.claim(group.name), SeriesMachine(site, group, replay=False)
    new, _ = machine.open(await store.read(group.name, "records"))
    empty = not new.archive.roster.names  # then it becomes a copy, and so keeps what was learnt in common
    copy = (machine if empty else SeriesMachine(site, group, replay=False)).adopt(old)
    copy.state.ledger.current.clear()  # the old group resolves its alerts; what lasts fires anew here
    copy.incidents.news.clear()
    new = copy if empty else _merged(new, copy)
    new.replan()
    await store_change(lease, machine.edited(new))


def _merged(new: Engine, arrivals: Engine) -> Engine:
    theirs = {name: content for name, content in memory_records(arrivals.state.memory) if series_of(name)}
    merged, memory = memory_from(dict(memory_records(new.state.memory)) | theirs), new.state.memory
    memory.names[:] = merged.names
    memory.arrays.update(merged.arrays)
    memory.fills.update(merged.fills)
    new.state.ledger.silences += arrivals.state.ledger.silences
    new.archive.admit(())
    firsts = (each.archive.first_period for each in (arrivals, new))
    new.archive.own.put("first_period", min(first for first in firsts if first is not None))
    site_edits.sum_again(new.archive, new.state.clock.open or 0)
    return new
