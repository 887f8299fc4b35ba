// The alert list, and what an operator can do to an alert.

import { act, get } from "./api.js";
import { card, csv, cutShort, faint, fill, h, link, searchBox, tag } from "./elements.js";
import { moment } from "./format.js";

const MOST_ROWS = 100;
const METER_KINDS = ["high-use", "low-use", "continuous-flow", "stopped"];
const SILENCE_HOURS = { "4 hours": 4, "12 hours": 12, "1 day": 24, "3 days": 72, "1 week": 168 };
const QUESTIONS = {
  silence: ["Silence", "It raises no alerts until the planned work ends."],
  false: ["Mark as false", "The alert ends, and its readings count as normal."],
  intended: ["Mark as intended", "The alert ends, and the change becomes the new normal."],
};

export function alerts(_, refresh) {
  const [lists, search] = [h("div.stack"), searchBox("Search alerts", refresh)];
  return {
    content: [h("div.bar", {}, h("h1", {}, "Alerts"), search, csv("alerts")), lists],
    async update(site) {
      const found = await get("alerts", { q: search.value, limit: MOST_ROWS });
      const open = found.rows.filter((alert) => alert.status !== "resolved");
      const resolved = found.rows.filter((alert) => alert.status === "resolved");
      fill(
        lists,
        card("Open", open.length ? open.map(alertLine) : faint("No open alerts.")),
        site.silences.length > 0 && card("Planned work", site.silences.map(silenceLine)),
        resolved.length > 0 && card("Resolved", resolved.map(alertLine)),
        cutShort(found),
      );
    },
  };
}

export function alertLine(alert) {
  const [open, ofMeter] = [alert.status !== "resolved", METER_KINDS.includes(alert.kind)];
  const wholeFeed = alert.kind === "no-data" && alert.series.startsWith("*");
  const about = { alert: alert.alert };
  const times = `Raised ${moment(alert.raised)}` + (open ? "" : `, resolved ${moment(alert.resolved)}`);
  const text = [
    h("p", {}, tag(alert.kind, open ? alert.severity : ""), alert.status === "acknowledged" && tag("acknowledged"),
      !wholeFeed && link(ofMeter ? "meter" : "series", alert.series)),
    h("p", {}, alert.summary),
    faint(times, alert.note && `. Note: ${alert.note}`),
  ];
  const buttons = open && [
    alert.status === "firing" && sending("button.main", "Acknowledge", { action: "acknowledge", ...about }),
    Object.keys(QUESTIONS).map((action) => asking(action, about, alert.series)),
  ];
  return h("div.alert", { id: alert.id }, h("div", {}, text), h("div.buttons", {}, buttons));
}

function silenceLine({ series, start, until, note }) {
  const text = [link("series", series), faint(`${moment(start)} to ${moment(until)}`, note && `. Note: ${note}`)];
  return h("div.alert", {}, h("div", {}, text), sending("button", "End now", { action: "unsilence", series }));
}

/** A button that sends an action at once. */
function sending(selector, label, action) {
  const onclick = () => act(action).catch((error) => window.alert(`Not done: ${error.message}`));
  return h(selector, { onclick }, label);
}

/** A button that asks for a note, and for a silence its length, before it sends an action. */
export function asking(action, about, name, label = QUESTIONS[action][0]) {
  const [title, meaning] = QUESTIONS[action];
  function onclick() {
    const [note, failure] = [h("input", { maxLength: 500 }), h("p.error")];
    const lengths = Object.entries(SILENCE_HOURS).map(([text, value]) => h("option", { value }, text));
    const length = action === "silence" && h("select", {}, lengths);
    async function onsubmit(event) {
      event.preventDefault();
      const hours = length ? { hours: Number(length.value) } : {};
      await act({ action, ...about, note: note.value, ...hours }).then(
        () => dialog.close(),
        (error) => fill(failure, `Not done: ${error.message}`),
      );
    }
    const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
    const form = h("form", { onsubmit }, h("h2", {}, `${title}: ${name}`), faint(meaning),
      length && h("label", {}, "For", length), h("label", {}, "Note", note), failure,
      h("div.buttons", {}, h("button.main", {}, title), cancel));
    const dialog = h("dialog", { onclose: () => dialog.remove() }, form);
    document.body.appendChild(dialog).showModal();
  }
  return h("button", { onclick }, label);
}
