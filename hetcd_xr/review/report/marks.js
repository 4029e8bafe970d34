// `place` gives the coordinates that a file should hold for a spot of the map.
function enableMarks(map, facts, place) {
  const marks = [];
  const held = map.getContainer();
  let tool = null;
  let saved = true;
  let suggested = -1;

  function draw([row, column, changed], earlier) {
    const style = { radius: earlier ? 5 : 7, weight: 2, color: earlier ? "#000" : "#fff", fillOpacity: 1 };
    return L.circleMarker([row, column], { ...style, fillColor: changed ? "#ffd60a" : "#00b4d8", interactive: false }).addTo(map);
  }
  function tell() {
    const changed = marks.filter(({ mark }) => mark[2]).length;
    document.getElementById("marked").textContent = `New marks: ${changed} changed, ${marks.length - changed} unchanged.`;
    for (const id of ["undo", "save"]) document.getElementById(id).disabled = !marks.length;
    saved = !marks.length;
  }
  function add({ lat, lng }, changed) {
    if (lat < 0 || lng < 0 || lat >= facts.shape[0] || lng >= facts.shape[1]) return;
    const mark = [Math.floor(lat) + 0.5, Math.floor(lng) + 0.5, changed];
    marks.push({ mark, dot: draw(mark, false) });
    tell();
  }
  facts.examples.forEach((mark) => draw(mark, true));
  for (const spot of facts.suggestions) {
    L.circleMarker(spot, { radius: 11, weight: 2, color: "#fff", dashArray: "3 4", fill: false, interactive: false }).addTo(map);
  }

  const tools = ["unchanged", "changed"];
  tools.forEach((id, changed) =>
    bind(id, (byKey) => {
      if (byKey) return add(map.getCenter(), changed);
      tool = tool === changed ? null : changed;
      tools.forEach((each, index) => document.getElementById(each).setAttribute("aria-pressed", index === tool));
      held.classList.toggle("marking", tool !== null);
      map.doubleClickZoom[tool === null ? "enable" : "disable"]();
    }),
  );
  map.on("click", (event) => tool !== null && add(event.latlng, tool));
  bind("suggest", () => {
    suggested = (suggested + 1) % facts.suggestions.length;
    map.setView(facts.suggestions[suggested], Math.max(map.getZoom(), 2 - Math.log2(facts.step)), { animate: false });
    held.focus();
  });
  document.getElementById("suggest").disabled = !facts.suggestions.length;
  bind("undo", () => {
    marks.pop().dot.remove();
    tell();
  });
  bind("save", () => {
    // A new mark takes the place of an earlier one beside it, so that a slip can be mended.
    const fresh = marks.map(({ mark }) => mark);
    const kept = facts.examples.filter((old) => fresh.every((mark) => Math.hypot(old[0] - mark[0], old[1] - mark[1]) > 3 * facts.step));
    const features = [...kept, ...fresh].map(([lat, lng, changed]) => ({
      type: "Feature",
      properties: { changed },
      geometry: { type: "Point", coordinates: place({ lat, lng }) },
    }));
    saveAs(facts.file, { type: "FeatureCollection", features });
    saved = true;
  });
  warnWhile(() => !saved);
  tell();
}
