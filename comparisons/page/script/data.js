// What contents.py wrote, and the colours that go with it.
"use strict";

const byId = (id) => document.getElementById(id);
const about = JSON.parse(byId("about").textContent);
const events = JSON.parse(byId("events").textContent);
const fixes = events.filter((event) => event.at);
const distinct = (items, key) => [...new Set(items.map((item) => item[key]))].filter((value) => value !== undefined);
const byName = new Intl.Collator("en", { numeric: true }).compare;
const emitters = distinct(fixes, "emitter").sort(byName);
const times = distinct(events, "time").sort((a, b) => a - b);
events.forEach((event, index) => (event.number = index + 1));

const PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7B3294", "#8C510A"];
// Past the palette, hues are a golden angle apart.
const emitterColours = new Map(emitters.map((name, k) => [name, PALETTE[k] ?? `hsl(${k * 137.5} 65% 40%)`]));

/** By its emitter, or by its status where there are none. */
function colourOf(event) {
  return emitters.length ? (emitterColours.get(event.emitter) ?? "#666666") : about.statusColours[event.status];
}

let detailLines;

/** Gives the event its `region`, `lines`, `paths` and the buildings `met`, which are most of the file. */
function detailed(event) {
  detailLines ??= byId("details").textContent.split("\n");
  return Object.assign(event, JSON.parse(detailLines[event.number - 1]));
}

/** The places in one of an event's shapes, which is a flat run of steps from the event's own place. */
function placesOf(event, steps) {
  const [north, east] = event.at ?? event.origin;
  const step = 10 ** -about.digits;
  return Array.from({ length: steps.length / 2 }, (_, k) => [
    north + steps[2 * k] * step,
    east + steps[2 * k + 1] * step,
  ]);
}

const regionOf = (event) => (event.region ?? []).map((rings) => rings.map((ring) => placesOf(event, ring)));
const candidatesOf = (event) => [event.at, ...(event.modes ?? []).map((mode) => mode.at)];
