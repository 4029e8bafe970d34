(() => {
  const facts = JSON.parse(document.getElementById("facts").textContent);
  const [height, width] = facts.shape;
  const stage = document.getElementById("stage");

  // The map's "latitude" is the row, and its "longitude" the column.
  const crs = L.extend({}, L.CRS.Simple, {
    transformation: new L.Transformation(1, 0, 1, 0),
    distance: (a, b) => Math.hypot(a.lat - b.lat, a.lng - b.lng) * facts.metres,
  });
  const map = L.map("map", { crs, minZoom: -20, maxZoom: 4, zoomSnap: 0, attributionControl: false });
  map.fitBounds([[0, 0], [height, width]]);
  map.setMinZoom(map.getZoom() - 1);
  if (facts.metres) L.control.scale({ imperial: false }).addTo(map);

  const sides = ["before", "after"];
  sides.forEach((side, index) => (map.createPane(side).style.zIndex = 200 + index));
  const whole = [[0, 0], facts.extent];
  facts.images.forEach((url, index) => L.imageOverlay(url, whole, { pane: sides[index] }).addTo(map));
  if (!facts.images.length) L.rectangle(whole, { pane: "before", stroke: false, fillColor: "#eee", fillOpacity: 1 }).addTo(map);
  const overlays = {};
  for (const [name, url] of Object.entries(facts.overlays)) {
    overlays[name] = L.imageOverlay(url, whole, { opacity: name === "excluded" ? 0.85 : 0.65 });
  }
  overlays.excluded.addTo(map);
  for (const box of document.querySelectorAll("[data-layer]")) {
    const show = () => map[box.checked ? "addLayer" : "removeLayer"](overlays[box.dataset.layer]);
    box.addEventListener("change", show);
    show();
  }

  document.querySelectorAll(".patch").forEach((button, rank) => {
    // The close-ups also sharpen the map, which is reduced in a large scene.
    const [row, column, rows, columns] = button.dataset.box.split(",").map(Number);
    button.querySelectorAll(".photo").forEach((photo, index) => {
      L.imageOverlay(photo.src, [[row, column], [row + rows, column + columns]], { pane: sides[index] }).addTo(map);
    });
    button.addEventListener("click", () => {
      const [left, top, right, bottom] = facts.bounds[rank];
      map.fitBounds(L.latLngBounds([top, left], [bottom, right]).pad(0.2), { maxZoom: 3 });
      stage.scrollIntoView({ behavior: "smooth" });
    });
  });

  const swipe = document.getElementById("swipe");
  function clip() {
    const size = map.getSize();
    const x = (size.x * swipe.value) / 100;
    const [from, to] = [[x, 0], size].map((point) => map.containerPointToLayerPoint(point));
    map.getPane("after").style.clipPath =
      `polygon(${from.x}px ${from.y}px, ${to.x}px ${from.y}px, ${to.x}px ${to.y}px, ${from.x}px ${to.y}px)`;
    document.getElementById("divider").style.left = `${x}px`;
  }
  if (swipe) {
    swipe.addEventListener("input", clip);
    map.on("move zoom resize", clip);
    clip();
  }

  function interpolate(mesh, { lat, lng }) {
    const last = mesh.length - 1;
    const [v, u] = [(lat / height) * last, (lng / width) * last];
    const [i, j] = [v, u].map((value) => Math.min(Math.max(Math.floor(value), 0), last - 1));
    const along = (row) => row[j] + (u - j) * (row[j + 1] - row[j]);
    return along(mesh[i]) + (v - i) * (along(mesh[i + 1]) - along(mesh[i]));
  }
  function coordinates(place) {
    const [x, y] = facts.mesh.map((mesh) => interpolate(mesh, place));
    return [facts.metres ? ((x + 540) % 360) - 180 : x, y];
  }
  function locate(place) {
    let text = `column ${Math.floor(place.lng)}, row ${Math.floor(place.lat)}`;
    if (facts.metres) {
      const [east, lat] = coordinates(place);
      text = `${Math.abs(lat).toFixed(5)}° ${lat < 0 ? "S" : "N"}, ${Math.abs(east).toFixed(5)}° ${east < 0 ? "W" : "E"}`;
    }
    document.getElementById("position").textContent = text;
  }
  function settle() {
    locate(map.getCenter());
    map.getContainer().classList.toggle("far", map.getZoom() < 1);
  }
  map.on("mousemove click", (event) => locate(event.latlng));
  map.on("moveend", settle);
  settle();
  enableMarks(map, facts, coordinates);
})();
