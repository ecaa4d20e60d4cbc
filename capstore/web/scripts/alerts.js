// What an alert is at a given time. site/maps.py describes the data.

const SEVERITIES = settings.severities;
// The levels or the severities, whichever the map is drawn by, from the highest.
const GRADES = Object.keys(settings.styles);
const gradeOf = (info) => info[settings.palette];
const GRADE_ATTRIBUTE = `data-${settings.palette}`;
const STATES = Object.keys(settings.labels);

const isCurrent = (state) => state === "active" || state === "pending";
const everInForce = (part) => part.from < part.until;

// The same rule as cap_internal.state.
function stateAt(part, time) {
  if (time >= part.until || part.end === "notice" || part.end === "all_clear") return part.end;
  return time < part.from ? "pending" : "active";
}

// Gives each part its info and shape in place of their numbers.
function linked({ alerts, shapes }) {
  for (const alert of alerts) {
    for (const info of alert.infos) info.title = translatedTitle(info.title);
    for (const part of alert.parts) {
      part.placed = part.shape !== null;
      part.info = alert.infos[part.info];
      part.shape = shapes[part.shape] ?? null;
    }
  }
  return alerts;
}

// Longitudes run past 180 where a shape crosses the antimeridian.
function outlines(shape) {
  const unpack = (steps) => unpacked(steps.split(" ").map(Number), settings.units);
  return (shape.outlines ??= {
    polygons: shape.polygons.map((rings) => rings.map(unpack)),
    lines: shape.lines.map(unpack),
    points: shape.points.flatMap(unpack),
  });
}

// 1 inside the ring, 0 outside, and a half on it.
function side(ring, x, y) {
  let inside = false;
  for (let at = 1; at < ring.length; at++) {
    const [x1, y1] = ring[at - 1];
    const [x2, y2] = ring[at];
    if ((y - y1) * (y - y2) > 0) continue;
    const across = (x2 - x1) * (y - y1) - (y2 - y1) * (x - x1);
    if (Math.abs(across) < 1e-13 && (x - x1) * (x - x2) <= 1e-20) return 0.5;
    if (y1 > y !== y2 > y && across > 0 === y2 > y1) inside = !inside;
  }
  return +inside;
}

function overlaps({ box }, [west, south, east, north]) {
  const turn = 360 * Math.ceil((west - box[2]) / 360);
  return box[0] + turn <= east && box[1] <= north && box[3] >= south;
}

function covers(shape, [lat, lon]) {
  const near = 1 / settings.units;
  if (!overlaps(shape, [lon - near, lat - near, lon + near, lat + near])) return false;
  const { polygons, points } = outlines(shape);
  return [lon, lon + 360, lon - 360].some(
    (x) =>
      points.some((point) => Math.hypot(point[0] - x, point[1] - lat) < near) ||
      polygons.some(
        ([outer, ...holes]) => side(outer, x, lat) && holes.every((hole) => side(hole, x, lat) < 1),
      ),
  );
}

// The same as query/folding.py.
function folded(text) {
  const bare = text.normalize("NFD").toLowerCase().replace(new RegExp(settings.marks, "g"), "");
  return bare.replace(/./gu, (letter) => settings.letters[letter] ?? letter).normalize("NFC");
}

// Norwegian goes by three tags.
const primary = (tag) => tag.split("-")[0].replace(/^n[bn]$/, "no");

function languageRank(tag, wanted) {
  const tags = wanted.flatMap((one) =>
    primary(one) === "no" ? [one, one.split("-")[0], "no", "nb", "nn"] : [one, primary(one)],
  );
  const at = tags.findIndex((one) => `${tag}-`.startsWith(`${one}-`));
  return at < 0 ? 999 : 2 * at + (tags[at] === tag ? 0 : 1);
}

// An alert as a card shows it. The part that speaks for it is in force if any is, then the
// highest. A language is only a preference: it hides nothing.
function viewOf(alert, time, languages) {
  const rank = (part) => [
    STATES.indexOf(stateAt(part, time)),
    GRADES.indexOf(gradeOf(part.info)),
    SEVERITIES.indexOf(part.info.severity),
    languageRank(part.info.language, languages),
  ];
  const areas = alert.parts.filter((part) => !part.location);
  const lead = (areas.length ? areas : alert.parts).reduce((best, part) =>
    before(rank(part), rank(best)) < 0 ? part : best,
  );
  const state = stateAt(lead, time);
  const same = areas.filter(
    (part) => part.info.language === lead.info.language && stateAt(part, time) === state,
  );
  return {
    alert,
    lead,
    state,
    names: distinct(same.map((part) => part.area).filter(Boolean)),
    placed: areas.some((part) => part.placed),
    order: [...rank(lead).slice(0, 3), -alert.sent],
  };
}

function before(one, other) {
  const at = one.findIndex((value, position) => value !== other[position]);
  return at < 0 ? 0 : one[at] - other[at];
}

// The alerts that have a part which fits, with only such parts.
function narrowed(alerts, fits) {
  const found = [];
  for (const alert of alerts) {
    const parts = alert.parts.filter((part) => fits(part, alert));
    if (parts.some((part) => !part.location)) found.push({ ...alert, parts });
  }
  return found;
}

const currentAt = (alerts, time) =>
  narrowed(
    alerts,
    (part, alert) =>
      isCurrent(stateAt(part, time)) && (part.from <= time || alert.sent <= time),
  );

// No page may call a drill a warning, or say "In force" of another time than now.
function stateLabel(state, status, isNow) {
  if (isCurrent(state) && status !== "Actual") return word("card.drill", { status: coded(status) });
  const label = settings.labels[state];
  return isCurrent(state) && !isNow ? word("card.then", { state: label }) : label;
}
