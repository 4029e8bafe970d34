// The map with its swipe, scale bar and position. Its "latitude" is the row, and its "longitude" the column.

import { byId, facts } from "./dom.js";

const { L } = globalThis;
const [height, width] = facts.shape;
const SWIPE_STEP = 5;
export const SIDES = ["before", "after"];
export const whole = [[0, 0], facts.extent];

export function createMap() {
  const crs = L.extend({}, L.CRS.Simple, {
    transformation: new L.Transformation(1, 0, 1, 0),
    distance: (a, b) => Math.hypot(a.lat - b.lat, a.lng - b.lng) * facts.metres,
  });
  const map = L.map("map", { crs, minZoom: -20, maxZoom: 4, zoomSnap: 0, fadeAnimation: false, attributionControl: false });
  map.fitBounds([[0, 0], [height, width]]);
  map.setMinZoom(map.getZoom() - 1);
  if (facts.metres) L.control.scale({ imperial: false }).addTo(map);
  [...SIDES, "gaps", "change", "errors", "duration"].forEach((name, index) => {
    map.createPane(name).style.zIndex = 200 + index;
    map.getPane(name).style.opacity = { gaps: 0.85, change: 0.65, errors: 0.8, duration: 0.9 }[name] ?? 1;
  });
  for (const box of document.querySelectorAll("[data-layer]")) {
    const show = () => (map.getPane(box.dataset.layer).hidden = !box.checked);
    box.addEventListener("change", show);
    show();
  }
  if (byId("swipe")) enableSwipe(map, byId("swipe"));
  showPosition(map);
  panAtOnce(map);
  return map;
}

// The arrow keys move the map without a glide, so that a mark's key finds it where it will stay.
function panAtOnce(map) {
  const glide = map.panBy;
  map.panBy = (offset, options) => glide.call(map, offset, options ?? { animate: false });
}

function enableSwipe(map, swipe) {
  function clip() {
    const size = map.getSize();
    const x = (size.x * swipe.value) / 100;
    const [from, to] = [[x, 0], size].map((point) => map.containerPointToLayerPoint(point));
    map.getPane("after").style.clipPath =
      `polygon(${from.x}px ${from.y}px, ${to.x}px ${from.y}px, ${to.x}px ${to.y}px, ${from.x}px ${to.y}px)`;
    byId("divider").style.left = `${x}px`;
  }
  swipe.addEventListener("keydown", (event) => {
    const sign = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!sign) return;
    event.preventDefault();
    swipe.value = Number(swipe.value) + sign * SWIPE_STEP;
    clip();
  });
  swipe.addEventListener("input", clip);
  map.on("move zoom resize", clip);
  clip();
}

// The longitude and latitude of a row and a column. Without a CRS, the grid's own coordinates.
export function coordinates([row, column]) {
  const [x, y] = facts.mesh.map((mesh) => {
    const last = mesh.length - 1;
    const [v, u] = [(row / height) * last, (column / width) * last];
    const [i, j] = [v, u].map((value) => Math.min(Math.max(Math.floor(value), 0), last - 1));
    const along = (line) => line[j] + (u - j) * (line[j + 1] - line[j]);
    return along(mesh[i]) + (v - i) * (along(mesh[i + 1]) - along(mesh[i]));
  });
  return [facts.metres ? ((x + 540) % 360) - 180 : x, y];
}

function showPosition(map) {
  function locate({ lat, lng }) {
    const [east, north] = coordinates([lat, lng]);
    byId("position").textContent = facts.metres
      ? `${Math.abs(north).toFixed(5)}° ${north < 0 ? "S" : "N"}, ${Math.abs(east).toFixed(5)}° ${east < 0 ? "W" : "E"}`
      : `column ${Math.floor(lng)}, row ${Math.floor(lat)}`;
  }
  function settle() {
    locate(map.getCenter());
    map.getContainer().classList.toggle("far", map.getZoom() < 1);
  }
  map.on("mousemove click", (event) => locate(event.latlng));
  map.on("moveend", settle);
  settle();
}
