// Joins the parts, and answers the pointer.
"use strict";

const REACH_PX = matchMedia("(pointer: coarse)").matches ? 22 : 10;
const LONGEST_HINT = 140;
let pinned = null;
let lastClick = null;

const markedPlaces = (fix) => (areOn(["candidate"]) ? candidatesOf(fix) : [fix.at]);

function relabel() {
  const marks = shownFixes.slice(-MOST_WITH_REGIONS).map(({ at }) => at); // More would slow a drag.
  drawLabels([...pinnedLabels(pinned), ...layerLabels()], marks);
}

function redraw() {
  drawLayers(timeline.period);
  relabel();
}

/** A doubtful fix's region may be as large as the whole area, so only sound ones have a say. */
function reset() {
  const sound = fixes.length <= MOST_WITH_REGIONS ? fixes.filter(({ status }) => status === "ok") : [];
  const outlines = sound.flatMap((fix) => regionOf(detailed(fix)).flat(2));
  frame([...fixes.flatMap(markedPlaces), ...outlines, ...about.sensors.map(({ at }) => at)]);
}

function pin(event) {
  pinned = event && detailed(event);
  showTooltip("");
  drawPinned(event);
  showPanel(event, () => pin(null));
  list.mark(event);
  relabel();
}

/** From the list, an event may be out of sight. */
function visit(event) {
  pin(event);
  const bounds = pinnedLayer.getBounds();
  const places = event.at
    ? candidatesOf(event)
    : bounds.isValid()
      ? [bounds.getSouthWest(), bounds.getNorthEast()]
      : [];
  if (places.every((place) => map.getBounds().contains(place))) return;
  frame([...places, bounds.getSouthWest(), bounds.getNorthEast()]);
}

/** The items within reach of the pointer, the nearest first. */
function near(items, placesOfItem, { layerPoint }) {
  const reach = L.latLngBounds(
    [-1, 1].map((sign) => map.layerPointToLatLng(layerPoint.add([sign * REACH_PX, sign * REACH_PX]))),
  );
  const distance = (place) => (reach.contains(place) ? map.latLngToLayerPoint(place).distanceTo(layerPoint) : Infinity);
  return items
    .map((item) => [Math.min(...placesOfItem(item).map(distance)), item])
    .filter(([pixels]) => pixels <= REACH_PX)
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);
}

const fixesNear = (pointer) => near(shownFixes, markedPlaces, pointer);

function hintAt(pointer) {
  const [fix, ...others] = fixesNear(pointer);
  byId("map").classList.toggle("over", Boolean(fix));
  if (!fix) {
    const [sensor] = areOn(["sensor"]) ? near(about.sensors, ({ at }) => [at], pointer) : [];
    return sensor ? `sensor: ${sensor.name}` : hoveredBuilding?.text;
  }
  const lines = [
    `${fix.name}: ${fix.status}`,
    fix.emitter && `Emitter ${fix.emitter}`,
    fix.time !== undefined && zonedTime(fix.time),
    fix.cep90 && `90% within ${metres(fix.cep90)}`,
    fix.message,
    others.length && `${counted(others.length, "more fix", "more fixes")} here. Click again for the next.`,
  ];
  return lines
    .filter(Boolean)
    .map((line) => (line.length > LONGEST_HINT ? `${line.slice(0, LONGEST_HINT)}…` : line))
    .join("\n");
}

const timeline = new Timeline(redraw);
const list = new EventList(visit);
const first = about.total > events.length ? "the first " : "";
byId("count").append(`${counted(fixes.length, "fix", "fixes")} of ${first}${counted(events.length, "event")}`);
addBuildings();
addFixes();
addSensors();
drawLegend(redraw);
map.setView([0, 0], 0).invalidateSize(); // The legend has taken its room.
reset();
redraw();
if (about.onEarth) offerTiles();
if (events.length === 1) pin(events[0]);

byId("reset").onclick = reset;
map.on("move resize", relabel).on("mouseout movestart", () => showTooltip(""));
map.on("mousemove", (pointer) => showTooltip(hintAt(pointer), pointer.containerPoint));
map.on("click", (pointer) => {
  // Another click on the same spot goes on to the next of the fixes there.
  const found = fixesNear(pointer);
  const isAgain = lastClick && map.latLngToLayerPoint(lastClick).distanceTo(pointer.layerPoint) < REACH_PX / 3;
  lastClick = pointer.latlng;
  if (found.length) pin(found[isAgain ? (found.indexOf(pinned) + 1) % found.length : 0]);
  else showTooltip(hintAt(pointer), pointer.containerPoint);
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && pin(null));
