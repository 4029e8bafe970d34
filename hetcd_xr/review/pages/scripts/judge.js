// Stepping through the points of a sample.
//
// The page gives a store with verdicts(), which lists 1, 0 or null for each point, answer(index,
// verdict), shots(index), which resolves to the two pictures, and conclusion(), which resolves to
// what to say when none is blank.

import { bind, byId, facts, press } from "./dom.js";

const ANSWERS = ["unchanged", "changed"];
const ZOOMS = [3, 8, 1];
// No one judges a point in fewer milliseconds, so a quicker answer is a slip of the finger.
const LOOK = 250;
const MOST_LISTED = 40;

export function enableJudging(store) {
  const count = store.verdicts().length;
  const blanks = () => store.verdicts().flatMap((verdict, index) => (verdict === null ? [index] : []));
  let [at, zoom, seenAt] = [blanks()[0] ?? count, 0, Infinity];

  // The place after the last point is the end.
  async function go(place) {
    const here = at = Math.min(Math.max(place, 0), count);
    seenAt = Infinity;
    describe();
    if (here === count) return;
    const shots = await store.shots(here);
    if (here !== at || !shots) return;
    document.querySelectorAll("#shots img").forEach((image, index) => (image.src = shots[index]));
    seenAt = performance.now();
  }
  async function describe() {
    const [left, ended] = [blanks(), at === count];
    byId("point").textContent = !ended ? `Point ${at + 1} of ${count}` : left.length ? "The end" : "All points are judged";
    byId("judged").textContent = `${count - left.length} of ${count} judged.`;
    byId("shots").style.visibility = ended ? "hidden" : "";
    byId("end").hidden = !ended;
    ANSWERS.forEach((id, verdict) => press(id, store.verdicts()[at] === verdict));
    for (const id of [...ANSWERS, "clear", "skip"]) byId(id).disabled = ended;
    byId("blanks").replaceChildren(...left.slice(0, MOST_LISTED).map(link));
    byId("verdict").textContent = left.length ? `Still blank: ${left.length}. Choose one to judge it.` : "";
    if (ended && !left.length) byId("verdict").textContent = await store.conclusion();
  }
  function link(index) {
    const button = document.createElement("button");
    button.textContent = index + 1;
    button.addEventListener("click", () => go(index));
    return button;
  }
  function magnify() {
    const across = facts.side / ZOOMS[zoom];
    const most = (across / 3) * (facts.metres ?? 1);
    const power = 10 ** Math.floor(Math.log10(most));
    const length = [5, 2, 1].map((n) => n * power).find((n) => n <= most);
    byId("shots").style.setProperty("--zoom", ZOOMS[zoom]);
    byId("shots").style.setProperty("--side", facts.side);
    for (const ruler of document.querySelectorAll(".ruler")) {
      ruler.textContent = `${Number(length.toPrecision(1))} ${facts.metres ? "m" : "px"}`;
      ruler.style.width = `${(100 * length) / (3 * most)}%`;
    }
  }

  ANSWERS.forEach((id, verdict) =>
    bind(id, (_, event) => {
      if (event.detail > 1 || performance.now() - seenAt < LOOK) return;
      store.answer(at, verdict);
      go(at + 1);
    })
  );
  bind("clear", () => {
    store.answer(at, null);
    describe();
  });
  bind("back", () => go(at - 1));
  bind("skip", () => go(at + 1));
  bind("zoom", () => {
    zoom = (zoom + 1) % ZOOMS.length;
    magnify();
  });
  magnify();
  go(at);
  return describe;
}
