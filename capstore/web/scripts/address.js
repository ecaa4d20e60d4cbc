// The reader's choices live after the # of the page's address, so that links and Back work.

const address = {
  KEYS: [
    ...["t", "span", "place", "name", "q", "level", "severity", "hazard", "event"],
    ...["lang", "tz", "history", "map"],
  ],

  read() {
    const given = new URLSearchParams(location.hash.slice(1));
    return Object.fromEntries(
      address.KEYS.map((key) => [key, (given.get(key) ?? "").slice(0, 200)]),
    );
  },

  text(choices) {
    const pairs = address.KEYS.filter((key) => choices[key]).map((key) => [key, choices[key]]);
    const text = String(new URLSearchParams(pairs)).replace(/%(3A|2C|2F)/g, decodeURIComponent);
    return text && `#${text}`;
  },

  write(choices, isStep) {
    const text = address.text(choices);
    if (text !== location.hash)
      history[isStep ? "pushState" : "replaceState"](
        null,
        "",
        text || location.pathname + location.search,
      );
  },

  time: (time) => `${new Date(Math.floor(time) * 1000).toISOString().slice(0, 19)}Z`,
};

const wantedLanguages = (chosen) =>
  [chosen, ...navigator.languages, "en"].filter(Boolean).map((tag) => tag.toLowerCase());

// Latitude first, as in CAP: 59.91, 10.75 or 59°55′N 10°45′E, or with decimal commas. Else null.
function readPlace(text) {
  let plain = text
    .trim()
    .toUpperCase()
    .replaceAll("−", "-")
    .replace(/^[([]|[)\]]$/g, "");
  if (/^[-+]?\d+,\d+[^\d,]*(,\s|[;\s])\s*[-+]?\d+,\d+\D*$/.test(plain))
    plain = plain.replace(/(?<=\d),(?=\d)/g, ".");
  const angle =
    /([-+]?)(\d+(?:\.\d+)?)\s*(?:[°º]\s*(?:([\d.]+)\s*['′’]\s*(?:([\d.]+)\s*["″”])?)?)?\s*([NSEW]?)/
      .source;
  const match = new RegExp(`^${angle}(?:\\s*[,;/]\\s*|\\s+|(?<=[NSEW]))${angle}$`).exec(plain);
  if (!match) return null;
  const halves = [match.slice(1, 6), match.slice(6)];
  if (/[EW]/.test(halves[0][4]) || /[NS]/.test(halves[1][4])) halves.reverse();
  if (/[EW]/.test(halves[0][4]) || /[NS]/.test(halves[1][4])) return null;
  const [lat, lon] = halves.map(
    ([sign, degrees, minutes = 0, seconds = 0, way]) =>
      (sign === "-" || /[SW]/.test(way) ? -1 : 1) * (+degrees + minutes / 60 + seconds / 3600),
  );
  return Math.abs(lat) <= 90 && Math.abs(lon) <= 360 ? [lat, lon] : null;
}

function placeText([lat, lon], digits = 6) {
  return [lat, Math.abs(lon) > 180 ? lon - 360 * Math.round(lon / 360) : lon]
    .map((value) => +value.toFixed(digits))
    .join(",");
}
