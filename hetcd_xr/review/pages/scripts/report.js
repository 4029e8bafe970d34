// The report that is sent on. Its pictures are inside it, and its marks stay in the browser.

import { bind, byId, enableDownload, facts, remembered } from "./dom.js";
import { coordinates, createMap, SIDES, whole } from "./map.js";
import { applied, enableMarks } from "./marks.js";

const { L } = globalThis;
const map = createMap();
const frame = () => facts.frames[byId("date")?.value ?? 0];
const picture = (url, pane, bounds = whole) => L.imageOverlay(url, bounds, { pane });
const dated = L.layerGroup().addTo(map);
const closeUps = L.layerGroup();

if (facts.before) picture(facts.before, "before").addTo(map);
else L.rectangle(whole, { pane: "before", stroke: false, fillColor: "#ebebeb", fillOpacity: 1 }).addTo(map);
for (const [name, url] of Object.entries(facts.extras)) picture(url, name).addTo(map);
const STROKES = [{ color: "#fff", weight: 3 }, { color: "#000", weight: 1 }];
for (const stroke of STROKES) L.polyline(facts.outlines, { ...stroke, interactive: false }).addTo(map);

document.querySelectorAll(".patch").forEach((button, rank) => {
  // The close-ups also sharpen the map, which is reduced in a large scene.
  const [row, column, rows, columns] = button.dataset.box.split(",").map(Number);
  button.querySelectorAll(".photo").forEach((photo, index) => {
    closeUps.addLayer(picture(photo.src, SIDES[index], [[row, column], [row + rows, column + columns]]));
  });
  button.addEventListener("click", () => {
    const [left, top, right, bottom] = facts.bounds[rank];
    map.fitBounds(L.latLngBounds([top, left], [bottom, right]).pad(0.2), { maxZoom: 3 });
    byId("stage").scrollIntoView({ behavior: "smooth" });
  });
});

function showDate() {
  const { date, after, overlays = facts.overlays, finding } = frame();
  dated.clearLayers();
  if (after) dated.addLayer(picture(after, "after"));
  for (const [name, url] of Object.entries(overlays)) dated.addLayer(picture(url, name));
  if (frame() === facts.frames[facts.shown] && facts.step > 1) dated.addLayer(closeUps);
  if (date && byId("day")) byId("day").textContent = date;
  byId("finding").textContent = finding;
  drawForPrinting([[after, 1], [overlays.gaps, 0.85], [overlays.change, 0.8]]);
}

// A printed page cannot pan, so it gets the whole scene as a plain figure.
function drawForPrinting(pictures) {
  const figure = document.querySelector("#printed svg");
  function add(name, attributes) {
    const element = figure.appendChild(document.createElementNS(figure.namespaceURI, name));
    for (const entry of Object.entries(attributes)) element.setAttribute(...entry);
  }
  figure.replaceChildren();
  for (const [href, opacity] of pictures) if (href) add("image", { href, opacity, width: "100%", height: "100%" });
  for (const { color, weight } of STROKES) {
    for (const ring of facts.outlines) {
      add("polyline", { points: ring.map(([y, x]) => `${x},${y}`).join(" "), stroke: color, "stroke-width": weight * 0.7 });
    }
  }
}

const kept = remembered(facts.key, facts.marks.map((mark, id) => ({ ...mark, id })), () => drawMarks());
const drawMarks = enableMarks(map, {
  marks: kept.get,
  date: () => frame().date,
  apply: (change) => kept.set(applied(kept.get(), change)),
});
enableDownload(() => ({
  type: "FeatureCollection",
  features: kept.get().map(({ shape, changed, date }) => ({
    type: "Feature",
    properties: date ? { changed, date } : { changed },
    geometry: { type: "Point", coordinates: coordinates(shape[0]) },
  })),
}));

const ring = { radius: 11, weight: 2, color: "#fff", dashArray: "3 4", fill: false, interactive: false };
const rings = L.layerGroup(facts.suggestions.map((spot) => L.circleMarker(spot, ring)));
let suggested = -1;
byId("correct").addEventListener("toggle", () => map[byId("correct").open ? "addLayer" : "removeLayer"](rings));
byId("suggest").disabled = !facts.suggestions.length;
bind("suggest", () => {
  suggested = (suggested + 1) % facts.suggestions.length;
  map.setView(facts.suggestions[suggested], Math.max(map.getZoom(), 2 - Math.log2(facts.step)), { animate: false });
  map.getContainer().focus();
});

byId("date")?.addEventListener("input", () => {
  showDate();
  drawMarks();
});
showDate();
