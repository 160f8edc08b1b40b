// What is drawn for the whole run, and the legend that switches it.
"use strict";

const MOST_WITH_REGIONS = 500;
const MOST_FILLED_REGIONS = 30;
const MOST_NAMED_FIXES = 12;
const MOST_NAMED_SENSORS = 60;
const TRACK_COLOUR = "#0072B2";
const INERT = { interactive: false };
/** The legend's switches that are off, by their keys. */
const switchedOff = new Set(fixes.length > MOST_WITH_REGIONS ? ["region"] : []);
/** Each {keys, event, make} is drawn while all its keys are on and its event is in the period. */
const drawings = [];
const tracks = new Map();
/** The fixes that are drawn, in the order of time. */
let shownFixes = [];
let hoveredBuilding = null;

const keysOf = (fix) => [`status ${fix.status}`, `emitter ${fix.emitter}`];
const areOn = (keys) => !keys.some((key) => switchedOff.has(key));
const byTime = (a, b) => (a.time ?? 0) - (b.time ?? 0);

/** One canvas holds everything, so its order is that of `drawings`. */
function drawLayers(isInPeriod) {
  const wanted = drawings.map(({ keys, event }) => areOn(keys) && (!event || isInPeriod(event)));
  const first = drawings.findIndex((each, k) => wanted[k] && !each.isDrawn);
  drawings.forEach((each, k) => {
    if (wanted[k] && !each.isDrawn) (each.layer ??= each.make()).addTo(map);
    else if (wanted[k] && first >= 0 && k > first) each.layer.bringToFront();
    else if (each.isDrawn && !wanted[k]) each.layer.remove();
    each.isDrawn = wanted[k];
  });
  shownFixes = fixes.filter((fix) => areOn(keysOf(fix)) && isInPeriod(fix)).sort(byTime);
  const places = new Map([...tracks.keys()].map((emitter) => [emitter, []]));
  for (const fix of shownFixes) if (fix.speed !== undefined) places.get(fix.emitter).push(fix.at);
  for (const [emitter, line] of tracks) line.setLatLngs(places.get(emitter));
}

function addBuildings() {
  const vaguest = Math.max(...distinct(about.buildings, "sigma"));
  for (const building of about.buildings) {
    const { kind, name, rings, band, sigma } = building;
    const hover = { mouseover: () => (hoveredBuilding = building), mouseout: () => (hoveredBuilding = null) };
    const add = (make) => drawings.push({ keys: [kind], make: () => make().on(hover) });
    building.text = `${kind}: ${name}`;
    if (kind === "building") add(() => L.polygon(rings, { color: "#a5a5a5", weight: 1, fillOpacity: 0.25 }));
    else if (!band) add(() => L.polyline(rings, { color: "#808080", weight: 2 }));
    else {
      // A line that is paler the less sure it is, in the band that holds it.
      add(() => L.polygon(band, { color: "#0072B2", stroke: false, fillOpacity: 0.25 }));
      add(() => L.polyline(rings, { color: "#0072B2", opacity: 1 - (0.6 * sigma) / vaguest }));
      building.text += `\n±${sigma.toFixed(2)} m, ±${building.sigmaDeg.toFixed(1)}°`;
      building.text += `, heard from ${counted(building.places, "place")}`;
    }
  }
}

function addFixes() {
  const add = (fix, keys, make) => drawings.push({ keys: [...keysOf(fix), ...keys], event: fix, make });
  const style = (fix, more) => ({ ...INERT, color: colourOf(fix), ...more });
  // Many regions in one place would hide their fixes, and very faint fills add up to another hue.
  const fillOpacity = fixes.length > MOST_FILLED_REGIONS ? 0 : Math.min(0.15, 1 / fixes.length);
  for (const fix of fixes.filter((each) => each.outline)) {
    add(fix, ["region"], () =>
      L.polygon(regionOf(detailed(fix)), style(fix, { weight: 1, opacity: 0.35, fillOpacity })),
    );
  }
  const tracked = fixes.filter((fix) => fix.speed !== undefined);
  for (const emitter of new Set(tracked.map((fix) => fix.emitter))) {
    const color = emitters.length ? colourOf({ emitter }) : TRACK_COLOUR;
    tracks.set(emitter, L.polyline([], { ...INERT, color, weight: 1.5 }));
    drawings.push({ keys: ["track"], make: () => tracks.get(emitter) });
  }
  const radius = fixes.length > MOST_WITH_REGIONS ? 2.5 : 4;
  for (const fix of fixes) {
    for (const mode of fix.modes ?? []) {
      const ring = { radius: 3 + 5 * Math.sqrt(mode.p), weight: 1, fill: false };
      add(fix, ["candidate"], () => L.circleMarker(mode.at, style(fix, ring)));
    }
    const fillColor = emitters.length && fix.status !== "ok" ? "white" : colourOf(fix);
    add(fix, [], () => L.circleMarker(fix.at, style(fix, { radius, weight: 1.5, fillColor, fillOpacity: 1 })));
  }
}

function addSensors() {
  const radius = about.sensors.length > MOST_NAMED_SENSORS ? 1.5 : 3;
  for (const { at } of about.sensors) {
    drawings.push({
      keys: ["sensor"],
      make: () => L.circleMarker(at, { ...INERT, radius, color: "black", fillOpacity: 1 }),
    });
  }
}

/** Each emitter is named at its latest fix that is shown, or else each of a few fixes; and each sensor. */
function layerLabels() {
  const latest = new Map(shownFixes.filter((fix) => fix.emitter).map((fix) => [fix.emitter, fix]));
  const firsts = new Map(about.sensors.map(({ name, at }) => [name, at]).reverse());
  const named = areOn(["sensor"]) && firsts.size <= MOST_NAMED_SENSORS ? [...firsts] : [];
  return [
    ...[...latest].map(([name, fix]) => ({ text: emitterText(name), at: fix.at, colour: colourOf(fix) })),
    ...(emitters.length || fixes.length > MOST_NAMED_FIXES ? [] : shownFixes).map(({ name, at }) => ({
      text: name,
      at,
    })),
    ...named.map(([text, at]) => ({ text, at })),
  ];
}

function drawLegend(onSwitch) {
  const uses = new Map();
  for (const { keys } of drawings) for (const key of keys) uses.set(key, 0);
  for (const key of fixes.flatMap(keysOf)) uses.set(key, uses.get(key) + 1);
  const add = (key, text, shape, colour) => {
    if (!uses.has(key)) return;
    const box = element("input", { type: "checkbox", checked: !switchedOff.has(key) });
    box.onchange = () => {
      switchedOff[box.checked ? "delete" : "add"](key);
      onSwitch();
    };
    const count = uses.get(key) ? ` (${plain(uses.get(key))})` : "";
    byId("legend").append(element("label", {}, box, symbol(shape, colour), text + count));
  };
  for (const [name, colour] of emitterColours) add(`emitter ${name}`, emitterText(name), "dot", colour);
  if (emitters.length) add("emitter undefined", "no emitter", "dot", "#666666");
  for (const [status, colour] of Object.entries(about.statusColours)) {
    add(
      `status ${status}`,
      status,
      emitters.length && status !== "ok" ? "ring" : "dot",
      emitters.length ? "#666666" : colour,
    );
  }
  add("region", distinct(fixes, "outline").join(" or "), "area", "#999999");
  add("candidate", "candidate", "ring", "#999999");
  add("track", "track", "line", emitters.length ? "#666666" : TRACK_COLOUR);
  add("sensor", "sensor", "dot", "black");
  add("building", "building", "", "#cccccc");
  add("mapped wall", "mapped wall", "line", "#808080");
  add("learnt wall", "learnt wall", "line", "#0072B2");
}
