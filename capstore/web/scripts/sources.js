// Where the alerts come from: the page itself, or the server. Both answer the same four questions.
// `which` narrows by box or place, words, level, severity, hazard and event, or to the unplaced.

function pageSource() {
  const all = linked(data);
  const counts = (alert) => data.anyStatus || alert.status === "Actual";
  const countInForce = (alerts, time) =>
    alerts.filter((alert) => alert.parts.some((part) => stateAt(part, time) === "active")).length;
  let last = {};

  function fitting({ box, place, q, level, severity, hazard, event, unplaced }, alerts) {
    const words = folded(q).split(/\s+/).filter(Boolean);
    // The answers for one place are kept, as playing asks again and again.
    if (place && String(place) !== last.place) last = { place: String(place), covered: new Map() };
    const covered = (shape) => {
      if (!last.covered.has(shape)) last.covered.set(shape, covers(shape, place));
      return last.covered.get(shape);
    };
    const isHere = ({ shape, location }) =>
      location || (place ? shape && covered(shape) : !box || !shape || overlaps(shape, box));
    return narrowed(
      alerts.filter(
        (alert) =>
          (!unplaced || alert.uncertain) && words.every((word) => alert.words.includes(word)),
      ),
      (part) =>
        (!level || part.info.level === level) &&
        (!severity || part.info.severity === severity) &&
        (!hazard || hazardsOf(part.info).includes(hazard)) &&
        (!event || part.info.event.toLowerCase().includes(event.toLowerCase())) &&
        isHere(part),
    );
  }

  return {
    all,

    async overview() {
      const now = clock.now();
      const known = all.map((alert) => alert.sent).filter((sent) => sent >= 0 && sent <= now);
      const ends = all
        .filter(counts)
        .flatMap((alert) =>
          alert.parts.filter((part) => everInForce(part) && Math.min(part.from, alert.sent) <= now),
        )
        .map((part) => part.until);
      const extreme = (times, pick) =>
        times.length ? times.reduce((one, other) => pick(one, other)) : null;
      const last = extreme(ends, Math.max);
      return {
        first: extreme(known, Math.min),
        latest: extreme(known, Math.max),
        ended: last > now || data.live ? null : last,
      };
    },

    async current(which, time) {
      time ??= clock.now();
      const current = currentAt(all.filter(counts), time);
      const alerts = fitting(which, current);
      const everywhere = countInForce(fitting({ ...which, box: null, place: null }, current), time);
      return { alerts, total: alerts.length, inForce: countInForce(alerts, time), everywhere };
    },

    async history(which, { from, to }) {
      const inSpan = (part, { sent }) =>
        everInForce(part) ? part.from < to && part.until > from : sent >= from && sent < to;
      const alerts = fitting(which, narrowed(all, inSpan));
      return { alerts, total: alerts.length };
    },

    async histogram(which, { from, step, bins }) {
      const totals = Array.from({ length: bins }, () => GRADES.map(() => 0));
      for (const alert of fitting(which, all.filter(counts))) {
        const ranks = new Map();
        for (const part of alert.parts.filter(everInForce)) {
          const rank = GRADES.length - 1 - GRADES.indexOf(gradeOf(part.info));
          const after = Math.min(bins, Math.ceil((part.until - from) / step));
          for (let bin = Math.max(0, Math.floor((part.from - from) / step)); bin < after; bin++) {
            ranks.set(bin, Math.max(rank, ranks.get(bin) ?? 0));
          }
        }
        for (const [bin, rank] of ranks) totals[bin][rank]++;
      }
      return { counts: totals };
    },
  };
}

function serverSource() {
  // The latest reply of each kind, so that an unchanged one is not read and drawn again.
  const held = {};

  async function ask(route, { box, place, q, level, severity, hazard, event, unplaced }, more = {}) {
    const given = {
      bbox: !place && box?.join(),
      point: place?.join(),
      q,
      level,
      severity,
      hazard,
      event,
      unplaced,
      ...more,
    };
    const query = new URLSearchParams(
      Object.entries(given).filter(([, value]) => value || value === 0),
    );
    const reply = await fetch(`map/${route}?${query}`, {
      signal: AbortSignal.timeout(route === "alerts" ? 12000 : 60000),
    });
    if (!reply.ok) throw Object.assign(new Error(), await reply.json());
    const time = !more.at && reply.headers.get("Capstore-Time");
    if (time) clock.skew = time - Date.now() / 1000;
    const kind = `${route} ${!!place} ${!!unplaced}`;
    const tag = reply.headers.get("ETag");
    const text = await reply.text();
    if (!tag || held[kind]?.tag !== tag) {
      held[kind] = { ...JSON.parse(text), tag };
      if (held[kind].alerts) linked(held[kind]);
    }
    return held[kind];
  }

  return {
    all: [],
    overview: () => ask("overview", {}),
    current: (which, time) =>
      ask("alerts", which, { at: time !== null && address.time(time), zoom: which.zoom }),
    history: (which, { from, to }) => ask("history", which, { from, to }),
    histogram: (which, { from, step, bins }) => ask("histogram", which, { from, step, bins }),
  };
}
