// The list of events, which can be searched and sorted.
"use strict";

const ROWS_AT_ONCE = 100;
const COLUMNS = [
  { heading: "Event", key: "name" },
  times.length && { heading: hasDates ? "Time (UTC)" : "Time", key: "time", text: timeText },
  emitters.length && { heading: "Emitter", key: "emitter" },
  { heading: "Status", key: "status", text: String },
  { heading: "90% radius", key: "cep90", text: (size) => metres(size).replace(" ", "\u00a0") },
].filter(Boolean);

class EventList {
  #sorted = events;
  #found = events;
  #rows = new Map();
  #pinned = null;

  constructor(onChoose) {
    this.onChoose = onChoose;
    this.table = byId("list").querySelector("table");
    for (const { heading, key } of COLUMNS) {
      const cell = element("th", {}, element("button", { onclick: () => this.#sort(key, cell) }, heading));
      this.table.rows[0].append(cell);
    }
    byId("search").oninput = () => this.#search();
    byId("more").onclick = () => this.#extend();
    new IntersectionObserver(([button]) => button.isIntersecting && this.#extend()).observe(byId("more"));
    this.#search();
  }

  mark(event) {
    this.#rows.get(this.#pinned)?.classList.remove("pinned");
    this.#pinned = event;
    this.#rows.get(event)?.classList.add("pinned");
    this.#rows.get(event)?.scrollIntoView({ block: "nearest" });
  }

  /** Events that lack the value come last, either way. */
  #sort(key, cell) {
    const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const each of cell.parentElement.cells) each.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = (a, b) => (typeof a === "string" ? byName(a, b) : a - b);
    const having = events.filter((event) => key in event).sort((a, b) => sign * compare(a[key], b[key]));
    this.#sorted = having.concat(events.filter((event) => !(key in event)));
    this.#search();
  }

  #search() {
    const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const textOf = (event) =>
      [event.name, event.emitter, event.status, timeText(event.time), event.at ? "" : "no position", event.message]
        .join(" ")
        .toLowerCase();
    this.#found = this.#sorted.filter((event) => words.every((word) => (event.text ??= textOf(event)).includes(word)));
    for (const row of this.#rows.values()) row.remove();
    this.#rows.clear();
    this.table.parentElement.scrollTop = 0;
    this.#extend();
  }

  #extend() {
    for (const event of this.#found.slice(this.#rows.size, this.#rows.size + ROWS_AT_ONCE)) {
      this.#rows.set(event, this.table.appendChild(this.#row(event)));
    }
    byId("more").hidden = this.#rows.size === this.#found.length;
    byId("listed").textContent = `${plain(this.#rows.size)} of ${counted(this.#found.length, "event")}`;
  }

  #row(event) {
    const cells = COLUMNS.map(({ key, text }) =>
      element("td", text && { className: "whole" }, text ? text(event[key]) : event[key]),
    );
    const why = element("td", { className: "why", colSpan: cells.length }, `No position. ${event.message ?? ""}`);
    const onclick = () => this.onChoose(event);
    const onkeydown = ({ key }) => key === "Enter" && onclick();
    const properties = { className: event === this.#pinned ? "pinned" : "", tabIndex: 0, onclick, onkeydown };
    return element("tbody", properties, element("tr", {}, ...cells), !event.at && element("tr", {}, why));
  }
}
