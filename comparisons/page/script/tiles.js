// The street map. It is off until asked for, since its requests tell a server where the fixes are.
"use strict";

const OPEN_STREET_MAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const CREDIT = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
const NEEDS_REFERER =
  "OpenStreetMap serves tiles only to pages that send a Referer, which a file on disk cannot. Run " +
  "“python -m http.server --bind 127.0.0.1” in this folder and open the page from there, or give another tile address.";

function offerTiles() {
  const [form, box] = [byId("tiles"), byId("streets").control];
  const address = Object.assign(form.querySelector("input"), { value: about.tiles ?? "" });
  let layer = null;

  function say(text) {
    form.hidden = !text;
    form.querySelector("p").textContent = text;
  }

  function update() {
    layer?.off("tileerror tileload").remove();
    say("");
    if (!box.checked) return;
    const template = address.value.trim().replace(/\{[xyz]\}/gi, (field) => field.toLowerCase()) || OPEN_STREET_MAP;
    const host = /^https?:\/\/([^/?#]+)/i.exec(template)?.[1];
    const fields = new Set(template.match(/\{.*?\}/g)?.map((field) => field.replace("{-y}", "{y}")));
    if (
      !host ||
      [...fields]
        .filter((field) => !/^\{[sr]\}$/.test(field))
        .sort()
        .join("") !== "{x}{y}{z}"
    ) {
      return say("A tile address begins with http:// or https://, and holds {z}, {x} and {y}.");
    }
    const isOpenStreetMap = /(^|\.)(openstreetmap|osm)\.org$/i.test(host);
    if (isOpenStreetMap && !location.protocol.startsWith("http")) return say(NEEDS_REFERER);
    const attribution = isOpenStreetMap ? CREDIT : element("span", {}, `Tiles from ${host}`).outerHTML;
    const failed = (how) => say(`Tiles from ${host} ${how}. Check the network and the address, or zoom out.`);
    const zooms = { maxNativeZoom: 19, maxZoom: map.getMaxZoom() };
    const own = L.tileLayer(template, { ...zooms, attribution, opacity: 0.6, referrerPolicy: "origin" });
    own.on("loading", () => say("")).on("tileerror", () => failed("did not load"));
    // A refusal may come as a picture, which loads like any other. Only a server that allows it shows its status.
    own.once("tileload", async ({ tile }) => {
      const reply = await fetch(tile.src, { referrerPolicy: "origin" }).catch(() => null);
      if (!reply || reply.ok || !map.hasLayer(own)) return;
      own.remove();
      failed(`were refused (HTTP ${reply.status})`);
    });
    layer = own.addTo(map);
  }

  byId("streets").hidden = false;
  box.checked = Boolean(about.tiles);
  box.onchange = update;
  form.onsubmit = (submission) => {
    submission.preventDefault();
    update();
  };
  update();
}
