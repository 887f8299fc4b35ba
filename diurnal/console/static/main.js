// Shows the page that the address names, and keeps it current.
// A page is a function of (name, refresh). It returns its `content`, and an `update` that fills it.

import { alerts } from "./alerts.js";
import { get } from "./api.js";
import { h } from "./elements.js";
import { moment } from "./format.js";
import { meter, segments } from "./meters.js";
import { hierarchy, overview } from "./overview.js";
import { series } from "./series.js";

const PAGES = { "": overview, series, alerts, hierarchy, meters: segments, meter };
const TABS = { series: "", meter: "meters" };
const REFRESH_MS = 2000;

const element = (id) => document.getElementById(id);
let page, timer, lastHeard;
let refreshing = Promise.resolve();

function open() {
  const [, route = "", name = ""] = location.hash.split("/");
  page = (PAGES[route] ?? overview)(decodeURIComponent(name), refresh);
  document.querySelector("main").replaceChildren(...page.content);
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.hash === `#/${TABS[route] ?? route}` ? "page" : null;
  }
  refresh();
}

/** One at a time, so that an old answer never overwrites a newer one. */
function refresh() {
  refreshing = refreshing.then(async () => {
    try {
      const site = await get("site");
      showSite(site);
      await page.update(site);
      lastHeard = site.now;
      showOffline("");
    } catch (error) {
      showOffline(`Not updating${lastHeard ? ` since ${moment(lastHeard)}` : ""}: ${error.message}`);
    }
    clearTimeout(timer);
    timer = setTimeout(refresh, REFRESH_MS);
  });
}

function showSite(site) {
  document.title = (site.firing ? `(${site.firing}) ` : "") + site.name;
  element("site").lastChild.textContent = site.name;
  element("clock").replaceChildren(moment(site.now), h("span", {}, ` ${site.timezone}`));
  Object.assign(element("firing"), { textContent: site.firing, hidden: !site.firing });
  Object.assign(element("notice"), { textContent: site.notice, hidden: !site.notice });
}

function showOffline(text) {
  Object.assign(element("offline"), { textContent: text, hidden: !text });
  document.body.classList.toggle("offline", Boolean(text));
}

addEventListener("hashchange", open);
open();
