// Customers: the segments and their totals, and one meter.

import { alertLine } from "./alerts.js";
import { get } from "./api.js";
import { colour, draw } from "./chart.js";
import { card, csv, faint, fill, h, searchBox, table, tile } from "./elements.js";
import { amount, month } from "./format.js";

function lookUp() {
  const box = searchBox("Meter id");
  function onsubmit(event) {
    event.preventDefault();
    if (box.value.trim()) location.hash = `#/meter/${encodeURIComponent(box.value.trim())}`;
  }
  return h("form.buttons", { onsubmit }, box, h("button.main", {}, "Look up"));
}

export function segments() {
  const body = h("div.stack");
  return {
    content: [h("div.bar", {}, h("h1", {}, "Meters"), lookUp(), csv("segments")), body],
    async update() {
      const found = await get("segments");
      if (!found.meters) return fill(body, card("", faint("No meter has a forecast yet.")));
      const totals = Object.entries(found.totals).filter(([, rows]) => rows.length);
      fill(
        body,
        h("div.columns.tiles", {}, found.segments.map((each) => tile(each.name, `${amount(each.meters)} meters`, span(each, found.unit)))),
        h("div.columns.wide", {}, totals.map(([by, rows]) => card(`Forecast ${found.unit} by ${by}`, table(columns(by, found.months), rows)))),
      );
    },
  };
}

function span({ from, to }, unit) {
  if (from == null) return to != null && `under ${amount(to, unit)} a month`;
  return to == null ? `over ${amount(from, unit)} a month` : `${amount(from)} to ${amount(to, unit)} a month`;
}

const columns = (by, months) => [
  [by, (row) => row.name],
  ["meters", (row) => amount(row.meters), "number"],
  ...months.map((stamp, at) => [month(stamp), (row) => amount(row.volume[at]), at > 1 ? "number.detail" : "number"]),
];

export function meter(name) {
  const path = `meters/${encodeURIComponent(name)}`;
  const [tiles, chart, below] = [h("div.columns.tiles"), h("div.chart"), h("div.stack")];
  const plot = card("", chart);
  return {
    content: [h("div.bar", {}, h("h1", {}, `Meter ${name}`), lookUp(), csv(path)), tiles, plot, below],
    async update() {
      const found = await get(path);
      plot.hidden = !found;
      if (!found) return fill(below, card("", faint("There is no such meter. Ids are text: 00123 is not 123.")));
      const facts = Object.entries({ segment: found.segment, shape: found.shape, ...found.attributes });
      fill(tiles, facts.map(([fact, value]) => value && tile(fact, value)));
      fill(below, found.alerts.length > 0 && card("Alerts", found.alerts.map(alertLine)));
      await draw(chart, traces(found), found.unit, { barmode: "overlay", xaxis: { type: "category" } });
    },
  };
}

function traces({ months, forecast }) {
  const used = { name: "Used", type: "bar", x: months.map((each) => month(each.time)), y: months.map((each) => each.volume) };
  used.marker = { color: colour("faint"), opacity: months.map((each) => (each.covered < 1 ? 0.35 : 0.75)) };
  if (!forecast) return [used];
  const away = (edge) => edge.map((value, at) => Math.abs(value - forecast.forecast[at]));
  return [used, {
    name: "Forecast, with its 80% band", mode: "markers", x: forecast.time.map(month), y: forecast.forecast,
    marker: { color: colour("accent"), size: 11 },
    error_y: { array: away(forecast.q90), arrayminus: away(forecast.q10), color: colour("accent") },
  }];
}
