"""Moving series to their new groups after an edit of the site file, with what they have learnt."""

from __future__ import annotations

import logging
from collections import defaultdict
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
                else replace(alike, name=name)
            )
            found[name] = site.groups.get(name, former), overview
    return found


async def move_series(site: Site, store: Store) -> None:
    """A series is written to its new group before it leaves its old one, so a crash here loses nothing."""
    for name, (group, overview) in (await stored_groups(site, store)).items():
        moves = defaultdict(list)
        for series in overview.names:
            target = site.groups[
                site.group_of(series, overview.kind if overview.kind != "river" else "water")
            ]
            if target.name != name and target.step == group.step:  # at another step nothing is still valid
                moves[target].append(series)
        if not moves:
            continue
        lease, machine = await store.claim(name), SeriesMachine(site, group, replay=False)
        old, _ = machine.open(await store.read(name, "records"))
        for target, moved in moves.items():
            await _receive(site, store, target, old, moved)
            log.info("Moved %d series from group %s to %s", len(moved), name, target.name)
        gone = {series for moved in moves.values() for series in moved}
        site_edits.drop(old, gone)
        await store_change(lease, machine.edited(old, gone))


async def _receive(site: Site, store: Store, group: Group, old: Engine, moved: list[str]) -> None:
    lease, machine = await store.claim(group.name), SeriesMachine(site, group, replay=False)
    new, _ = machine.open(await store.read(group.name, "records"))
    if new.state.clock.open is None:  # a new group starts as a copy, and so keeps what was learnt in common
        new = machine.adopt(dict(old.state.records()))
        new.state.ledger.current.clear()  # the old group resolves its alerts; what lasts fires anew here
        site_edits.drop(new, {*new.archive.roster.names, *new.sources.names}.difference(moved))
    else:
        wanted = set(moved)
        theirs = {
            name: content for name, content in memory_records(old.state.memory) if series_of(name) in wanted
        }
        merged = memory_from(dict(memory_records(new.state.memory)) | theirs)
        new.state.memory.names[:] = merged.names
        new.state.memory.arrays.update(merged.arrays)
        new.state.memory.fills.update(merged.fills)
        new.archive.admit(())
        firsts = (each.archive.first_period for each in (old, new))
        new.archive.own.put("first_period", min(first for first in firsts if first is not None))
        site_edits.sum_again(new.archive, new.state.clock.open)
    new.replan()
    await store_change(lease, machine.edited(new))
