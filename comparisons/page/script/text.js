// Numbers, times and places as text, and the elements that hold it.
"use strict";

/** Strings become text nodes, so markup in a name stays text. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

function symbol(shape, colour) {
  return element("i", { className: `symbol ${shape}`, style: `--colour: ${colour}` });
}

const NUMBERS = new Intl.NumberFormat("en", { maximumFractionDigits: 6 });
const plain = (value) => NUMBERS.format(value);
const counted = (count, one, many = `${one}s`) => `${plain(count)} ${count === 1 ? one : many}`;
const percent = (share) => (share < 0.01 ? "under 1%" : `${Math.round(100 * share)}%`);
const metres = (size) => (size === undefined ? "" : size < 1e4 ? `${plain(size)} m` : `${plain(size / 1e3)} km`);
const emitterText = (name) => (/^\d+$/.test(name) ? `emitter ${name}` : name);
const wrapped = (longitude) => longitude - 360 * Math.round(longitude / 360);

// Bare seconds are taken for Unix time if that puts all of them between 2001 and 2096.
const isUnixTime = times[0] >= 1e9 && times.at(-1) < 4e9;
const hasDates = about.dated || isUnixTime;
const hasFractions = times.some((time, k) => time - times[k - 1] < 0.999);

/** A date and a clock time in UTC, or the days and hours since 0. */
function timeText(time) {
  if (time === undefined) return "";
  const milliseconds = Math.round(1000 * time);
  const end = hasFractions ? 23 : 19;
  if (hasDates) return new Date(milliseconds).toISOString().slice(0, end).replace("T", " ");
  const days = Math.floor(Math.abs(milliseconds) / 864e5);
  const clock = new Date(Math.abs(milliseconds) % 864e5).toISOString().slice(11, end);
  return `${time < 0 ? "−" : ""}${days ? `${plain(days)} d ` : ""}${clock}`;
}

const zonedTime = (time) => timeText(time) + (hasDates ? " UTC" : "");

/** [label, text] for each way to write a fix or a mode, with digits down to a hundredth of the 90% radius. */
function positionTexts({ at: [north, east], grid }, radius) {
  const digits = radius < 1 ? 3 : radius < 100 ? 2 : 1;
  const pair = (values, count) => values.map((value) => value.toFixed(count)).join(", ");
  if (!about.onEarth) return [["x, y (m)", pair([east, north], digits)]];
  const degrees = ["Lat, lon", pair([north, wrapped(east)], digits + 5)];
  return grid ? [degrees, [`x, y (${about.crs})`, pair(grid, digits)]] : [degrees];
}
