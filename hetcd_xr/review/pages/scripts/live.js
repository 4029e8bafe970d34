// The page of `hetcd review`: the map comes from the server in tiles, and every action goes there.

import { bind, byId, facts, tell } from "./dom.js";
import { createMap, SIDES, whole } from "./map.js";
import { applied, enableMarks } from "./marks.js";
import { address, ask, send } from "./server.js";

const { L } = globalThis;
const map = createMap();
const date = () => facts.dates[byId("date")?.value ?? 0];
const [photos, slider] = [L.layerGroup().addTo(map), byId("threshold")];
let state = { marks: [], version: null };
let [pending, asked, shown, layers] = [0, 0, null, []];
// Answers to the requests up to this number are out of date.
let outdated = 0;

// Marks take effect only where the view is small enough to be computed in a moment.
function isClose() {
  const view = map.getBounds();
  const rows = Math.min(view.getSouth() < 0 ? view.getNorth() : view.getNorth() - view.getSouth(), facts.shape[0]);
  return rows * Math.min(view.getEast() - view.getWest(), facts.shape[1]) <= facts.mostPixels;
}

function layer(name, version) {
  const query = { date: date(), version };
  if (!isClose()) return L.imageOverlay(address(`/overview/${name}`, query), whole, { pane: name });
  return L.tileLayer(address(`/tiles/${name}/{z}/{y}/{x}`, query), {
    pane: name,
    bounds: [[0, 0], facts.shape],
    tileSize: facts.tile,
    minZoom: -20,
    minNativeZoom: facts.leastZoom,
    maxNativeZoom: 0,
    keepBuffer: 0,
  });
}

function showMap() {
  const [view, version] = [`${date()} ${isClose()}`, isClose() ? state.version : state.saves];
  if (shown?.view !== view) {
    photos.clearLayers();
    for (const side of SIDES) photos.addLayer(layer(side, 0));
    if (date()) byId("day").textContent = date();
  } else if (shown.version === version) return;
  shown = { view, version };
  // The last whole map stays until the next one is there, so that it does not flicker.
  for (const unfinished of layers.filter((each) => !each.finished)) unfinished.remove();
  const next = layer("change", version).setOpacity(0);
  layers = [...layers.filter((each) => each.finished), next];
  byId("status").textContent = "Updating the map…";
  next.on("tileerror error", () => refresh()).once("load", () => {
    if (layers.at(-1) !== next) return;
    for (const earlier of layers.splice(0, layers.length - 1)) earlier.remove();
    next.setOpacity(1).finished = true;
    byId("status").textContent = isClose() ? "The map is up to date." : "This is the saved map. Zoom in to see what your marks do.";
  }).addTo(map);
}

function show(answer) {
  state = answer;
  drawMarks();
  showMap();
  tell("notes", state.notes.join(" "));
  if (document.activeElement !== slider) slider.value = (state.threshold - state.middle) / state.step;
  byId("level").textContent = Number(state.threshold.toPrecision(4));
  byId("progress").hidden = !(byId("save").disabled = state.progress !== null);
  byId("progress").value = state.progress ?? 0;
  byId("saved").textContent = state.said;
  byId("check").disabled = state.unsaved || state.progress !== null;
}

async function refresh() {
  const number = (asked += 1);
  const answer = await ask("/state", { date: date() });
  // Answers can overtake each other, and an older one would take the user's latest action back for a moment.
  if (!answer || pending || number <= outdated) return;
  outdated = number;
  show(answer);
}

async function act(path, body) {
  pending += 1;
  byId("status").textContent = "Updating the map…";
  await send(path, { date: date() }, body);
  pending -= 1;
  outdated = asked;
  const { version } = state;
  await refresh();
  if (!pending && version === state.version && layers.at(-1)?.finished) byId("status").textContent = "The map is up to date.";
}

const drawMarks = enableMarks(map, {
  marks: () => state.marks,
  date,
  apply(change) {
    state.marks = applied(state.marks, change);
    act("/marks", change);
  },
});
slider.addEventListener("change", () => act("/threshold", { threshold: state.middle + slider.value * state.step }));
bind("save", () => act("/save", {}));
bind("check", () => location.assign(address("/check", { date: date() })));
byId("date")?.addEventListener("change", refresh);
map.on("moveend", () => state.version && showMap());

// Other tabs act too, and a save takes a while.
async function poll() {
  await refresh();
  setTimeout(poll, 1000);
}
byId("status").textContent = "Fitting the detector…";
poll();
