// Finding a town, a boundary, a state or a country by its name. web/gazetteer.py has the data.

const MOST_OFFERED = 5;
const TOWN_ZOOM = 9;

// The same as `search_key` in web/gazetteer.py.
const searchKey = (name) =>
  folded(name)
    .replace(/[^\p{L}\p{N}]+/gu, " ")
    .trim();

const countryNames = new Intl.DisplayNames([LOCALE], { type: "region" });

function placeFrom([given, state, country, people, box]) {
  const isTown = box[0] === box[2];
  const isCountry = !isTown && !state;
  const own = isCountry ? countryNames.of(country) : people > 1e5 ? townName(given[0]) : given[0];
  const names = distinct([own, ...given]);
  return { names, keys: names.map(searchKey), state, country, people, box, isTown, isCountry };
}

const allPlaces = remembered(async () =>
  (await (settings.served ? servedCountries() : siteData("places"))).map(placeFrom),
);

async function placesLike(key) {
  const held = await allPlaces();
  if (!settings.served) return held;
  const found = (await askServer("places", { q: key })).map(placeFrom);
  return [...held, ...found.filter((place) => !place.isCountry)];
}

// Higher for the very name, the usual name, a larger place, and one in or near the view.
function scored(place, key, isNear) {
  const { keys, names, people, isTown } = place;
  const at = [
    keys.indexOf(key),
    keys.findIndex((own) => own.startsWith(key)),
    isTown ? -1 : keys.findIndex((own) => own.includes(` ${key}`)),
  ].find((position) => position >= 0);
  if (at === undefined) return [];
  const isExact = keys[at] === key;
  const size = isTown ? Math.log10(people + 500) : Math.log10(people || 3e4) - 0.6;
  const score = size + 2.5 * isExact + 1.2 * (at === 0) + 2 * isNear(place.box);
  return [{ ...place, name: names[at], isExact, score }];
}

// "Springfield, Illinois" and "Springfield Illinois" name a state or a country too.
async function findPlaces(text, isNear) {
  const named = async (name) => {
    const key = searchKey(name);
    // One character is a name only in the scripts of East Asia.
    if (key.length < (key > "\u2e80" ? 1 : 2)) return [];
    return (await placesLike(key)).flatMap((place) => scored(place, key, isNear));
  };
  let found = await named(text);
  const [, name, within] = /^(.+),(.*)$/.exec(text) ?? /^(.+)\s(\S+)$/.exec(text) ?? [];
  if (!found.length && name) {
    const key = searchKey(within);
    const all = (await named(name)).filter((place) => place.isExact);
    found = all.filter((place) => ` ${searchKey(surroundings(place))}`.includes(` ${key}`));
    // It may be an abbreviation, such as MN.
    if (!found.length && key.length <= 3) found = all;
  }
  const best = new Map();
  for (const place of found.sort((one, other) => other.score - one.score)) {
    const same = `${place.name} ${place.isTown} ${place.box.map((side) => side.toFixed(1))}`;
    if (!best.has(same)) best.set(same, place);
  }
  return [...best.values()].slice(0, MOST_OFFERED);
}

// What tells it from others of its name. For a boundary, that is its code.
function surroundings({ name, names, state, country, isCountry }) {
  const parts = [names[0], state, country && !isCountry && countryNames.of(country)];
  return distinct(parts.filter((part) => part && part !== name)).join(", ");
}

// The search box finds words in alerts, and offers the places of that name beneath it.
class PlaceSearch {
  constructor(index) {
    this.index = index;
    this.text = "";
    this.found = [];
    byId("text").addEventListener("keydown", (event) => {
      if (event.key === "Enter" && !event.isComposing) this.submit();
    });
    byId("filters").addEventListener("keydown", (event) => this.step(event));
  }

  // What the list's heading says in place of "Nothing in force", which would be misread.
  advice() {
    if (this.isWaiting) return word("map.loading");
    if (this.hasFailed) return word("search.failed");
    return this.found.length ? word("search.choose") : "";
  }

  offer(text) {
    if (text !== this.text) {
      this.text = text;
      this.offered = this.look(text);
    }
    return this.offered;
  }

  async look(text) {
    const view = this.index.drawing.map.getBounds().pad(0.5);
    const isNear = (box) =>
      overlaps({ box }, [view.getWest(), view.getSouth(), view.getEast(), view.getNorth()]);
    this.isWaiting = !!text;
    const point = readPlace(text);
    const found = await (point ? [pointPlace(point)] : findPlaces(text, isNear).catch(() => null));
    if (text !== this.text) return;
    Object.assign(this, { found: found ?? [], hasFailed: !found, isWaiting: false });
    byId("places").replaceChildren(...this.found.map((place) => this.row(place)));
    byId("places").hidden = !this.found.length;
    this.index.show();
  }

  row(place) {
    const shape = place.isTown
      ? `M12 22C7 16 5 13 5 9a7 7 0 0 1 14 0c0 4-2 7-7 13z${ring(12, 9, 2)}`
      : "M3 6l6-3 6 3 6-2v14l-6 3-6-3-6 2zM9 3v15M15 6v15";
    const icon = made(
      "svg:svg",
      { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" },
      made("svg:path", { d: shape }),
    );
    const names = made(
      "span",
      { translate: "no" },
      made("strong", {}, place.name),
      " ",
      made("span", { class: "quiet" }, surroundings(place)),
    );
    const onclick = () => this.goTo(place);
    return made("li", {}, made("button", { type: "button", onclick }, icon, names));
  }

  async submit() {
    // The map has not started yet.
    if (!this.index.range) return;
    const text = byId("text").value.trim();
    await Promise.all([this.offer(text), this.index.choose({ q: text }, "same")]);
    if (text !== this.text || !this.found.length) return;
    // Regen is a town in Bavaria, and Orange one in France.
    const isHazard = [wordsIn("hazard"), wordsIn("level")]
      .flatMap(Object.values)
      .some((name) => searchKey(name) === searchKey(text));
    const hasAlerts = this.index.answered?.answer?.view.total;
    if (!isHazard && (this.found[0].isExact || !hasAlerts)) this.goTo(this.found[0]);
  }

  step(event) {
    const stops = [byId("text"), ...byId("places").querySelectorAll("button")];
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by || !stops.includes(event.target) || stops.length === 1) return;
    event.preventDefault();
    stops[clamp(stops.indexOf(event.target) + by, 0, stops.length - 1)].focus();
  }

  // A town is a point. For anything larger the list has all that is in view, so nothing is missed.
  goTo({ name, box, isTown, isPoint }) {
    const { index } = this;
    const point = [box[1], box[0]];
    index.quietly(() =>
      isTown
        ? index.drawing.map.setView(point, TOWN_ZOOM, { animate: false })
        : index.drawing.fit([box], 11, 0.02),
    );
    byId("text").value = "";
    byId("count").focus({ preventScroll: true });
    forgetTyping("place");
    index.choose({
      q: "",
      place: isTown ? placeText(point) : "",
      name: isTown && !isPoint ? name : "",
      map: viewText(index.drawing.map),
      history: "",
    });
  }
}

function pointPlace([lat, lon]) {
  const name = placeText([lat, lon]).replace(",", ", ");
  return { name, names: [], box: [lon, lat, lon, lat], isTown: true, isPoint: true, isExact: true };
}
