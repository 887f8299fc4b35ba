// The two lists of series: all of them, worst first, and those of the hierarchy, as a tree.

import { get } from "./api.js";
import { card, csv, cutShort, faint, fill, h, link, searchBox, table, tag, tile } from "./elements.js";
import { age, amount, moment, percent, signed } from "./format.js";

const MOST_ROWS = 200; // the worker sorts and searches, so the page is as quick at 10,000 series

export function overview(_, refresh) {
  const [tiles, list, search] = [h("div.columns.tiles"), card(), searchBox("Search series", refresh)];
  return {
    content: [tiles, h("div.bar", {}, h("h1", {}, "Series, worst first"), search, csv("series")), list],
    async update(site) {
      const open = Object.entries(site.open_alerts);
      fill(
        tiles,
        tile("Alerts to acknowledge", site.firing, "", site.firing ? "critical" : ""),
        tile("Open alerts", open.reduce((sum, [, count]) => sum + count, 0), open.map(([kind, count]) => `${count} ${kind}`).join(", ")),
        tile("Stale series", site.stale, "", site.stale ? "warning" : ""),
        tile("Series", site.series.toLocaleString("en")),
      );
      const none = search.value ? "No series matches." : "No readings have arrived yet. Send some with diurnal feed.";
      fill(list, listing(await get("series", { q: search.value, limit: MOST_ROWS }), site, none));
    },
  };
}

export function hierarchy(_, refresh) {
  const [list, search] = [card(), searchBox("Search the tree", refresh)];
  return {
    content: [h("div.bar", {}, h("h1", {}, "Hierarchy"), search, csv("hierarchy")), list],
    async update(site) {
      const none = search.value ? "No series matches." : "There is no tree. The site file's [hierarchy] makes one.";
      fill(list, listing(await get("hierarchy", { q: search.value, limit: MOST_ROWS }), site, none));
    },
  };
}

export function status(row, site) {
  const silenced = site.silences.some((silence) => silence.series === row.series);
  return [
    row.alert && tag(row.alert, row.severity),
    row.stale && tag(row.last_reading ? `stale ${age(row.last_reading, site.now)}` : "no readings", "warning"),
    silenced && tag("planned work"),
  ];
}

function listing(found, site, none) {
  const indented = (row) => h("div", { style: `padding-left: ${1.2 * (row.depth ?? 0)}rem` }, link("series", row.series));
  const columns = [
    ["Series", indented],
    ["Status", (row) => status(row, site)],
    ["Latest", (row) => amount(row.value, row.unit), "number"],
    ["Expected", (row) => amount(row.expected, row.unit), "number.detail"],
    ["Off by", (row) => signed(row.departure), "number"],
    ["Recent error", (row) => percent(row.wape), "number.detail"],
    ["Last reading", (row) => moment(row.last_reading), "number.detail"],
  ];
  return found.total ? [table(columns, found.rows), cutShort(found)] : faint(none);
}
