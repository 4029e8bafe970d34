(() => {
  const { points, verdicts, shots, file } = JSON.parse(document.getElementById("facts").textContent);
  const answers = ["unchanged", "changed"];
  let at = Math.max(verdicts.indexOf(null), 0);
  let saved = true;

  function go(step) {
    at = Math.min(Math.max(at + step, 0), verdicts.length - 1);
    document.querySelectorAll("#shots img").forEach((image, index) => (image.src = shots[at][index]));
    document.getElementById("point").textContent = `Point ${at + 1} of ${verdicts.length}`;
    document.getElementById("judged").textContent = `${verdicts.filter((each) => each !== null).length} judged.`;
    answers.forEach((id, verdict) => document.getElementById(id).setAttribute("aria-pressed", verdicts[at] === verdict));
  }
  answers.forEach((id, verdict) =>
    bind(id, () => {
      verdicts[at] = verdict;
      saved = false;
      go(1);
    }),
  );
  bind("back", () => go(-1));
  bind("skip", () => go(1));
  bind("save", () => {
    points.features.forEach((point, index) => (point.properties.changed = verdicts[index]));
    saveAs(file, points);
    saved = true;
  });
  warnWhile(() => !saved);
  go(0);
})();
