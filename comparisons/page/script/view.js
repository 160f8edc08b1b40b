// The map's frame: what is in view, its axes and scale bar, and the names and the tooltip over it.
"use strict";

L.Projection.SphericalMercator.MAX_LATITUDE = 89.9; // Leaflet's own would squash all that is past 85°.
const map = L.map("map", {
  crs: about.onEarth ? L.CRS.EPSG3857 : L.CRS.Simple,
  renderer: L.canvas({ tolerance: 3 }),
  minZoom: about.onEarth ? 0 : -20,
  maxZoom: about.onEarth ? 28 : 14,
  zoomSnap: 0.25,
  zoomAnimation: false, // The axes and the labels could not follow it.
  zoomControl: false,
  trackResize: false,
});
map.attributionControl.setPrefix(false);
L.control.zoom({ position: "topright" }).addTo(map);
L.control.scale({ imperial: false, maxWidth: 140 }).addTo(map);

/** What the view was last fitted to, until the user moves it. */
let framed = null;

function frame(places) {
  const bounds = L.latLngBounds(places.length ? places : [[0, 0]]);
  const isPoint = bounds.getNorthEast().equals(bounds.getSouthWest());
  // The padding clears the zoom buttons and the scale bar.
  const padding = { paddingTopLeft: [24, 30], paddingBottomRight: [56, 36] };
  map.fitBounds(bounds, { ...padding, animate: false, maxZoom: isPoint ? map.getMaxZoom() - 11 : undefined });
  framed = places;
}

map.on("dragstart zoomstart keydown", () => (framed = null));
new ResizeObserver(() => {
  const before = map.getSize();
  if (!map.invalidateSize().getSize().equals(before) && framed) frame(framed);
}).observe(byId("map"));

function drawAxis(id, low, high, length, pixelOf) {
  const decade = 10 ** Math.floor(Math.log10(((high - low) * 50) / length));
  const digitsOf = (step) => Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const room = (step) => 30 + 8 * Math.max(...[low, high].map((end) => end.toFixed(digitsOf(step)).length));
  const step = [1, 2, 5, 10, 20, 50]
    .map((k) => k * decade)
    .find((each) => (each * length) / (high - low) >= room(each));
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const pixel = pixelOf(k * step);
    const text = (about.onEarth ? wrapped(k * step) : k * step).toFixed(digitsOf(step));
    const style = `${id === "east" ? "left" : "top"}: ${pixel}px`;
    if (pixel > 3 * text.length && pixel < length - 3 * text.length) ticks.push(element("span", { style }, text));
  }
  byId(id)
    .querySelector("div")
    .replaceChildren(...ticks);
}

function drawAxes() {
  const [bounds, size, { lat, lng }] = [map.getBounds(), map.getSize(), map.getCenter()];
  drawAxis("east", bounds.getWest(), bounds.getEast(), size.x, (east) => map.latLngToContainerPoint([lat, east]).x);
  drawAxis(
    "north",
    bounds.getSouth(),
    bounds.getNorth(),
    size.y,
    (north) => map.latLngToContainerPoint([north, lng]).y,
  );
}

byId("east")
  .querySelector("b")
  .append(about.onEarth ? "longitude (°)" : "x, east (m)");
byId("north")
  .querySelector("b")
  .append(about.onEarth ? "latitude (°)" : "y, north (m)");
map.on("move resize", drawAxes);

/** Each {text, at, colour} takes the free corner of its place that hides fewest `marks`, or is left out. */
function drawLabels(labels, marks) {
  const [size, taken] = [map.getSize(), []];
  const whole = L.bounds([0, 0], size);
  const shown = labels
    .map(({ text, at, colour }) => ({ text, colour, point: map.latLngToContainerPoint(at) }))
    .filter(({ point }) => whole.contains(point))
    .slice(0, 80);
  const points = [...marks.map((at) => map.latLngToContainerPoint(at)), ...shown.map(({ point }) => point)];
  const hidden = (box) => points.filter((point) => box.contains(point)).length;
  const spans = shown.map(({ text, colour }) =>
    element("span", colour ? { className: "emitter", style: `--colour: ${colour}` } : {}, text),
  );
  byId("labels").replaceChildren(...spans);
  const sizes = spans.map((span) => L.point(span.offsetWidth, span.offsetHeight));
  sizes.forEach((own, k) => {
    const [box] = [
      [7, -3 - own.y],
      [7, 3],
      [-7 - own.x, -3 - own.y],
      [-7 - own.x, 3],
    ]
      .map((offset) => shown[k].point.add(offset))
      .map((corner) => L.bounds(corner, corner.add(own)))
      .filter((each) => whole.contains(each) && !taken.some((other) => other.overlaps(each)))
      .sort((a, b) => hidden(a) - hidden(b));
    if (!box) return spans[k].remove();
    taken.push(box);
    Object.assign(spans[k].style, { left: `${box.min.x}px`, top: `${box.min.y}px` });
  });
}

/** There is only one, and it stays inside the map. With no text it goes. */
function showTooltip(text, point) {
  const tooltip = Object.assign(byId("tooltip"), { hidden: !text, textContent: text });
  if (!text) return;
  const beside = (at, own, room) => Math.max(0, at + 14 + own <= room ? at + 14 : at - 14 - own);
  tooltip.style.left = `${beside(point.x, tooltip.offsetWidth, map.getSize().x)}px`;
  tooltip.style.top = `${beside(point.y, tooltip.offsetHeight, map.getSize().y)}px`;
}
