// A chain of messages as one card, and its story. query/chain_stories.py describes the data.

const MOST_CHAINS_ASKED = 50;

// One view for each chain: that of its latest warning, with the whole chain's period and parts.
function oneForEachChain(newestFirst) {
  const groups = new Map();
  for (const view of newestFirst) {
    const { chain, stem, status } = view.alert;
    // A drill is never folded into a real warning.
    const key = `${chain ?? stem} ${status}`;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(view);
  }
  return [...groups.values()].map((views) => {
    const warnings = views.filter((view) => everInForce(view.lead));
    const face = views.find((view) => isCurrent(view.state)) ?? warnings[0] ?? views[0];
    if (!warnings.length) return face;
    const from = Math.min(...warnings.map((view) => view.lead.from));
    const until = Math.max(...[face, ...warnings].map((view) => view.lead.until));
    return { ...face, period: { from, until } };
  });
}

// The server is asked only for the cards that are shown, and again when a chain has changed.
const stories = {
  known: new Map(),
  asked: new Map(),

  of: (chain) => (settings.served ? stories.known.get(chain) : data.stories[chain]),

  // Whether anything was learnt.
  async learn(views) {
    if (!settings.served) return false;
    const mark = ({ alert, state }) => `${alert.stem} ${state}`;
    const wanted = views.filter((view) => view.alert.chain && !stories.asked.has(mark(view)));
    for (const view of wanted) stories.asked.set(mark(view), true);
    const chains = distinct(wanted.map((view) => view.alert.chain));
    let isNews = false;
    try {
      while (chains.length) {
        const found = await askServer("stories", { chains: chains.splice(0, MOST_CHAINS_ASKED) });
        for (const [chain, story] of Object.entries(found)) {
          stories.known.set(+chain, story);
          isNews = true;
        }
      }
    } catch {
      // A card is whole without its story.
      setTimeout(() => wanted.forEach((view) => stories.asked.delete(mark(view))), 15000);
    }
    return isNews;
  },
};

function stepText({ changes, level, from, until, reason }) {
  if (reason) return settings.labels[reason];
  const values = { level: word(`level.${level}`), start: clock.text(from), end: clock.text(until) };
  return changes.map((change) => word(`story.${change}`, values)).join(". ");
}

// As far as it had gone at the time, or nothing for a chain of one message.
function storyAt({ alert }, time) {
  const story = stories.of(alert.chain);
  const messages = story?.sent.filter((sent) => sent <= time).length;
  const steps = story?.steps.filter((step) => step.at <= time);
  // Beside real warnings, a story tells only of them.
  return messages > 1 && steps.length && alert.status === "Actual" ? { messages, steps } : null;
}

function storyElement({ messages, steps }) {
  const latest = stepText({ ...steps.at(-1), changes: steps.at(-1).changes.slice(0, 1) });
  return made(
    "details",
    { class: "story" },
    made("summary", {}, word("story.summary", { number: messages, latest })),
    ...steps.map((step) =>
      made(
        "p",
        step.reason ? {} : { "data-level": step.level },
        made("span", { class: "quiet" }, clock.text(step.at)),
        stepText(step),
      ),
    ),
  );
}
