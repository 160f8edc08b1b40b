// The pinned event: its panel, and its region, rays, paths and walls on the map.
"use strict";

const PINNED_COLOUR = "#D55E00";
const lineStyles = { "measured range": about.lineStyles["measured ray"], ...about.lineStyles };
// On a canvas of its own, above the others and out of the pointer's way.
Object.assign(map.createPane("pinned").style, { zIndex: 450, pointerEvents: "none" });
const PINNED = { interactive: false, renderer: L.canvas({ pane: "pinned" }) };
const pinnedLayer = L.featureGroup().addTo(map);

function drawPinned(event) {
  pinnedLayer.clearLayers();
  if (!event) return;
  const add = (shape, places, style) => shape(places, { ...PINNED, ...style }).addTo(pinnedLayer);
  const met = new Set(event.met?.map(([name]) => name));
  for (const { kind, rings } of about.buildings.filter(({ name }) => met.has(name))) {
    add(kind === "building" ? L.polygon : L.polyline, rings, { color: "#404040", weight: 1.5, fillOpacity: 0.12 });
  }
  for (const [name, lines] of Object.entries(event.lines ?? {})) {
    const [color, width, isDashed] = lineStyles[name];
    const style = { color, weight: width * Math.min(1.5, 7 / Math.sqrt(lines.length)), dashArray: isDashed && "6 4" };
    for (const places of lines.map((line) => placesOf(event, line))) {
      if (name !== "measured range") add(L.polyline, places, style);
      else add(L.circle, places[0], { ...style, fill: false, radius: map.distance(places[0], places.at(-1)) });
    }
  }
  if (!event.at) return;
  if (event.region) add(L.polygon, regionOf(event), { color: PINNED_COLOUR, weight: 2 });
  for (const { at } of event.modes ?? [])
    add(L.circleMarker, at, { color: PINNED_COLOUR, radius: 7, weight: 2, fill: false });
  add(L.circleMarker, event.at, { color: "white", weight: 4, radius: 8 });
  add(L.circleMarker, event.at, { color: "black", weight: 2, radius: 6, fillColor: colourOf(event), fillOpacity: 1 });
}

function pinnedLabels(event) {
  return [
    ...(event?.modes ?? []).map(({ at, p }) => ({ text: percent(p), at })),
    ...(event?.met ?? []).map(([text, steps]) => ({ text, at: placesOf(event, steps)[0] })),
  ];
}

function copyable(text) {
  const span = element("span", {}, text);
  const button = element("button", {}, "Copy");
  button.onclick = async () => {
    getSelection().selectAllChildren(span);
    // A page that is served by plain HTTP has no `clipboard`, and a browser may refuse it.
    const written = await navigator.clipboard?.writeText(text).then(
      () => true,
      () => false,
    );
    button.textContent = written || document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
    setTimeout(() => (button.textContent = "Copy"), 2000);
  };
  return [span, button];
}

/** [label, ...contents] for each line of the panel. */
function* factsOf(event) {
  const positions = (place) => positionTexts(place, event.cep90).map(([label, text]) => [label, ...copyable(text)]);
  if (event.at) yield* positions(event);
  if (event.cep50) yield ["50% radius", metres(event.cep50)];
  if (event.cep90) yield ["90% radius", metres(event.cep90)];
  if (event.area)
    yield [event.outline, event.area < 1e6 ? `${plain(event.area)} m²` : `${plain(event.area / 1e6)} km²`];
  if (event.time !== undefined) yield ["Time", zonedTime(event.time), !about.dated && ` (${event.time} s)`];
  if (event.emitter) yield ["Emitter", event.emitter, event.members && `, from ${plain(event.members)} events or rows`];
  if (event.z !== undefined) yield ["Height", `${plain(event.z)} m`, event.zSigma && ` ± ${metres(event.zSigma)}`];
  if (event.speed !== undefined) yield ["Speed", `${plain(event.speed)} m/s`];
  for (const [k, mode] of (event.modes ?? []).entries()) {
    yield [`Candidate ${k + 1}`, percent(mode.p)];
    yield* positions(mode);
  }
  if (event.dropped) yield ["Left out", event.dropped];
  for (const [way, sensors] of event.paths ?? []) yield ["Path", `${way}: ${sensors}`];
}

function showPanel(event, onClose) {
  const panel = Object.assign(byId("panel"), { hidden: !event });
  if (!event) return;
  const near = () => frame([...candidatesOf(event), ...regionOf(event).flat(2)]);
  const key = Object.keys(event.lines ?? {}).map((name) => {
    const [colour, , isDashed] = lineStyles[name];
    return element("span", {}, symbol(isDashed ? "dashes" : "line", colour), name);
  });
  if (event.region) key.push(element("span", {}, symbol("area", PINNED_COLOUR), event.outline));
  const facts = [...factsOf(event)].flatMap(([label, ...rest]) => [
    element("dt", {}, label),
    element("dd", {}, ...rest),
  ]);
  panel.replaceChildren(
    element(
      "header",
      {},
      element("h2", {}, `${event.name ?? "Event"}: ${event.status}${event.at ? "" : ", no position"}`),
      event.at && element("button", { onclick: near }, "Zoom to"),
      element("button", { onclick: onClose }, "Close"),
    ),
    element("p", {}, event.message),
    element("dl", {}, ...facts),
    element("div", { className: "key" }, ...key),
  );
  panel.scrollTop = 0;
}
