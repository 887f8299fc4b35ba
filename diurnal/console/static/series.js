// One series: readings, forecast, alerts, and how the forecast was made.

import { alertLine, asking } from "./alerts.js";
import { get } from "./api.js";
import { colour, draw } from "./chart.js";
import { card, csv, faint, fill, h, tile } from "./elements.js";
import { amount, day, moment, percent, signed, wallClock } from "./format.js";
import { status } from "./overview.js";

const MOST_ALERTS = 10;
const PHONE_POINTS = 0.25; // the share of the readings that a narrow screen starts with

export function series(name) {
  const path = `series/${encodeURIComponent(name)}`;
  const [tags, tiles, chart, below] = [h("span"), h("div.columns.tiles"), h("div.chart"), h("div.stack")];
  const work = asking("silence", { series: name }, name, "Planned work");
  const plot = card("", chart);
  return {
    content: [h("div.bar", {}, h("h1", {}, name, " ", tags), work, csv(path)), tiles, plot, below],
    async update(site) {
      const found = await get(path);
      plot.hidden = work.hidden = !found;
      if (!found) return fill(below, card("", faint("There is no such series.")));
      fill(tags, status(found, site));
      fill(tiles, figures(found));
      fill(
        below,
        found.alerts.length > 0 && card("Alerts", found.alerts.slice(0, MOST_ALERTS).map(alertLine)),
        h("div.columns", {}, shares(found.forecast), found.weights && weights(found.weights)),
      );
      await draw(chart, traces(found), found.unit, layout(found));
    },
  };
}

function figures({ value, expected, departure, unit, stale, last_reading, wape, forecast, next_24h: total }) {
  const peak = forecast?.peaks[0];
  const latest = stale ? `Last read ${moment(last_reading)}` : `${signed(departure)} on ${amount(expected)} expected`;
  return [
    tile("Latest", amount(value, unit), latest, stale ? "warning" : ""),
    total && tile("Next 24 hours", amount(total.forecast, total.unit), `90%: ${amount(total.q05)} to ${amount(total.q95)}`),
    peak && tile("Expected peak", amount(peak.forecast, unit), moment(peak.time)),
    tile("Recent error", percent(wape), "WAPE, one period ahead"),
  ];
}

function shares(forecast) {
  if (!forecast) return card("Experts' shares", faint("The first forecast comes after a day of readings."));
  const line = ([expert, value]) => h("div.share", {}, expert, h("meter", { value }), h("span.number", {}, `${Math.round(100 * value)}%`));
  const filled = forecast.filled.length > 0 && faint(`Silent, and standing at their forecast: ${forecast.filled.join(", ")}`);
  return card("Experts' shares", Object.entries(forecast.experts).map(line), faint(`Forecast from ${moment(forecast.origin)}`), filled);
}

function weights({ day: date, days, weeks, weight }) {
  const share = Math.round(100 * weight);
  return card(
    "The day's weights",
    h("p", {}, `I = ${days}, J = ${weeks}, w = ${weight.toFixed(2)}`),
    faint(`${day(date)} was shaped ${share}% like the ${days === 1 ? "day" : `${days} days`} before it, and `,
      `${100 - share}% like its weekday in the ${weeks === 1 ? "week" : `${weeks} weeks`} before.`),
  );
}

function traces({ readings, forecast }) {
  const [past, ahead] = [readings.time.map(wallClock), forecast?.time.map(wallClock)];
  const line = (name, x, y, tone, more) => ({ name, x, y, mode: "lines", line: { color: colour(tone), width: 1.6, ...more } });
  const edge = (name, y) => ({ ...line(name, ahead, y, "band", { width: 0 }), showlegend: false });
  return [
    line("Readings", past, readings.value, "ink"),
    line("Expected", past, readings.expected, "accent", { width: 1.1, dash: "2px,2px" }),
    ...(forecast ? [
      line("Forecast", ahead, forecast.forecast, "accent", { width: 2.2 }),
      edge("5%", forecast.q05),
      { ...edge("90% band", forecast.q95), fill: "tonexty", fillcolor: colour("band"), showlegend: true },
    ] : []),
  ];
}

/** Alerts as shaded spans, the capacity as a line, and the span of time to show first. */
function layout({ alerts, readings: { time }, forecast, capacity }) {
  if (!time.length) return {};
  const [first, now] = [time[0], forecast?.origin ?? time.at(-1)].map(wallClock);
  const spans = alerts.map((alert) => [alert.started, alert.resolved ?? now].map(wallClock)).filter(([, end]) => end > first);
  const shapes = spans.map(([x0, end]) => ({
    type: "rect", x0, x1: end < now ? end : now, yref: "paper", y0: 0, y1: 1,
    fillcolor: colour("critical"), opacity: 0.13, line: { width: 0 }, layer: "below",
  }));
  if (capacity != null) {
    shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: capacity, y1: capacity, line: { color: colour("critical"), dash: "dash" } });
  }
  const start = innerWidth < 700 ? wallClock(time.at(-Math.ceil(PHONE_POINTS * time.length))) : first;
  return { shapes, xaxis: { range: [start, wallClock((forecast?.time ?? time).at(-1))] } };
}
