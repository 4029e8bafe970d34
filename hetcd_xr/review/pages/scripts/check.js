// The page on which a sample is judged. Its answers go to the server if there is one, and else
// stay in the browser.

import { byId, enableDownload, facts, remembered } from "./dom.js";
import { enableJudging } from "./judge.js";
import { address, ask, send } from "./server.js";

function served() {
  const query = { date: facts.date, sample: facts.sample };
  let written = Promise.resolve();
  byId("return").href = address("/");
  const describe = enableJudging({
    verdicts: () => facts.verdicts,
    shots: (point) => ask("/shots", { ...query, point }),
    conclusion: () => written.then(() => ask("/estimate", query)).then((answer) => answer?.text ?? ""),
    answer(point, verdict) {
      const earlier = facts.verdicts[point];
      facts.verdicts[point] = verdict;
      const own = written = send("/answer", query, { point, verdict }).then((answer) => {
        // The server also knows what other tabs have answered.
        if (!answer) facts.verdicts[point] = earlier;
        else if (own === written) facts.verdicts = answer.verdicts;
        describe();
      });
    },
  });
}

function offline() {
  const kept = remembered(facts.sample, {}, () => describe());
  const verdicts = () => Object.assign([...facts.verdicts], kept.get());
  const describe = enableJudging({
    verdicts,
    shots: (point) => facts.shots[point],
    conclusion: () => "Save the answers, and run the command below for the area.",
    answer: (point, verdict) => kept.set({ ...kept.get(), [point]: verdict }),
  });
  enableDownload(() => {
    verdicts().forEach((verdict, index) => (facts.points.features[index].properties.changed = verdict));
    return facts.points;
  });
}

(facts.shots ? offline : served)();
