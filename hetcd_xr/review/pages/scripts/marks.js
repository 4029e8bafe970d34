// Setting and removing marks on a map.
//
// A mark is {id, shape, changed, use, date}. Its shape is a list of [row, column]: one for a point,
// and more for a polygon. Its use is "example" if it teaches, and "edit" if it only paints.
// The page gives a store with marks(), which lists them, date(), and apply({add, remove}).

import { bind, byId, facts, press } from "./dom.js";

const { L } = globalThis;
const COLOURS = ["#0072b2", "#f0e442"];
const TOOLS = ["unchanged", "changed", "erase"];
// In pixels of the screen: the radius of a mark, within which a click is on the same spot.
const RADIUS = 7;

export function enableMarks(map, store) {
  const drawn = L.layerGroup().addTo(map);
  const sketch = L.polyline([], { color: "#fff", weight: 2, dashArray: "4 4", interactive: false }).addTo(map);
  const history = [];
  let [tool, drawing, verdict, corners] = [null, false, 1, []];

  const shown = () => store.marks().filter((mark) => !mark.date || mark.date === store.date());
  const use = () => document.querySelector("[name=use]:checked")?.value ?? "example";

  function draw() {
    drawn.clearLayers();
    for (const { shape, changed, use } of shown()) {
      const style = { color: "#fff", weight: 2, fillColor: COLOURS[changed], interactive: false };
      const layer = shape.length > 1
        ? L.polygon(shape, { ...style, fillOpacity: 0.25, dashArray: use === "edit" ? "5 4" : null })
        : L.circleMarker(shape[0], { ...style, radius: RADIUS, fillOpacity: 1 });
      drawn.addLayer(layer);
    }
    const changed = shown().filter((mark) => mark.changed).length;
    byId("marked").textContent = `Marks: ${changed} changed, ${shown().length - changed} unchanged.`;
    byId("undo").disabled = !history.length && !corners.length;
    sketch.setLatLngs(corners);
    if (byId("finish")) byId("finish").disabled = corners.length < 3;
  }
  function apply(add, removed) {
    history.push({ add: removed, remove: add.map((mark) => mark.id) });
    store.apply({ add, remove: removed.map((mark) => mark.id) });
    draw();
  }
  function isNear([row, column], spot) {
    const distance = Math.hypot(row - spot[0], column - spot[1]);
    return distance < Math.max(RADIUS / 2 ** map.getZoom(), 0.5);
  }
  function add(shape, changed, replaced = []) {
    const id = crypto.getRandomValues(new Uint32Array(2)).join("-");
    apply([{ id, shape, changed, use: use(), date: store.date() }], replaced);
  }
  function act({ lat, lng }, chosen) {
    const spot = [Math.floor(lat) + 0.5, Math.floor(lng) + 0.5];
    const points = shown().filter(({ shape }) => shape.length === 1 && isNear(shape[0], spot));
    if (TOOLS[chosen] === "erase") {
      const hit = points.at(-1) ?? shown().findLast(({ shape }) => contains(shape, spot));
      if (hit) apply([], [hit]);
    } else if (drawing) {
      verdict = chosen;
      if (corners.length > 2 && isNear(corners[0], spot)) return finish();
      if (!corners.length || !isNear(corners.at(-1), spot)) corners.push([lat, lng]);
      draw();
    } else if (lat >= 0 && lng >= 0 && lat < facts.shape[0] && lng < facts.shape[1]) {
      // The later word on a spot holds.
      add(use() === "edit" ? disc(spot, Math.max(2 * RADIUS / 2 ** map.getZoom(), 0.6)) : [spot], chosen, points);
    }
  }
  function finish() {
    const shape = corners;
    corners = [];
    if (shape.length > 2) add(shape, verdict);
    draw();
  }

  TOOLS.forEach((id, index) =>
    bind(id, (byKey) => {
      if (byKey) {
        map.getContainer().focus();
        return act(map.getCenter(), index);
      }
      tool = tool === index ? null : index;
      TOOLS.forEach((each, place) => press(each, place === tool));
      map.getContainer().classList.toggle("marking", tool !== null);
      map.doubleClickZoom[tool === null ? "enable" : "disable"]();
    })
  );
  map.on("click", (event) => tool !== null && event.originalEvent.detail < 2 && act(event.latlng, tool));
  map.on("dblclick", () => corners.length > 2 && finish());
  bind("undo", () => {
    if (!corners.pop()) store.apply(history.pop());
    draw();
  });
  if (byId("area")) {
    bind("finish", finish);
    bind("area", () => {
      press("area", drawing = !drawing);
      finish();
    });
  }
  draw();
  return draw;
}

export function applied(marks, { add, remove }) {
  const gone = [...remove, ...add.map((mark) => mark.id)];
  return [...marks.filter((mark) => !gone.includes(mark.id)), ...add];
}

function disc([row, column], radius) {
  return Array.from({ length: 16 }, (_, i) => [
    row + radius * Math.sin((i * Math.PI) / 8),
    column + radius * Math.cos((i * Math.PI) / 8),
  ]);
}

// A spot is inside if a ray from it crosses the outline an odd number of times.
function contains(shape, [row, column]) {
  const crossings = shape.filter(([y1, x1], index) => {
    const [y0, x0] = shape.at(index - 1);
    return y0 > row !== y1 > row && column < x0 + ((row - y0) / (y1 - y0)) * (x1 - x0);
  });
  return crossings.length % 2 === 1;
}
