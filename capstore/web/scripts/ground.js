// Towns and loaded boundaries. They load after the alerts. web/ground.py describes the data.

// From further away a warning is a dot, which a label would hide.
const GROUND_ZOOMS = { least: 3, most: 12 };
const MOST_CELLS_KEPT = 60;
// There is room for a label in each so many square pixels.
const LABEL_AREA = 8500;

async function askServer(route, parameters = {}) {
  const reply = await fetch(`${root}map/${route}?${new URLSearchParams(parameters)}`, {
    signal: AbortSignal.timeout(60000),
  });
  if (!reply.ok) throw new Error(`${route}: ${reply.status}`);
  return reply.json();
}

// Loads each thing once. One that failed is tried again when it is next wanted.
function remembered(load, most = Infinity) {
  const kept = new Map();
  return (key) => {
    if (!kept.has(key)) {
      kept.set(key, load(key));
      kept.get(key).catch(() => kept.delete(key));
      if (kept.size > most) kept.delete(kept.keys().next().value);
    }
    return kept.get(key);
  };
}

const groundArrivals = {};
window.capstoreGround = (name, content) => groundArrivals[name](content);

// A script of the exported site: a page opened from disk may load no other data.
const siteData = remembered(
  (name) =>
    new Promise((resolve, reject) => {
      groundArrivals[name] = resolve;
      const script = made("script", { src: `${root}assets/${name}.js`, charset: "utf-8" });
      script.addEventListener("error", reject);
      document.head.append(script);
    }),
);

// The server reads its gazetteer for this, without holding a connection that alerts may need.
const servedCountries = remembered(() => askServer("countries"));

const servedCell = remembered(async (key) => {
  const [zoom, x, y] = key.split("/");
  await servedCountries();
  return askServer("ground", { zoom, x, y });
}, MOST_CELLS_KEPT);

// The keys of the cells in view, as `cell_box` in web/ground.py counts them.
function cellsInView(map) {
  const zoom = clamp(Math.round(map.getZoom()), GROUND_ZOOMS.least, GROUND_ZOOMS.most);
  const count = 2 ** (zoom - 2);
  const cell = (degrees) => Math.floor((degrees * count) / 360);
  const view = map.getBounds();
  const [south, north] = [view.getSouth(), view.getNorth()].map((lat) => clamp(lat, -89, 89));
  const keys = [];
  for (let x = cell(view.getWest() + 180); x <= cell(view.getEast() + 180); x++) {
    for (let y = cell(south + 90); y <= cell(north + 90); y++)
      keys.push(`${zoom}/${((x % count) + count) % count}/${y}`);
  }
  return distinct(keys);
}

function groundLines(piece) {
  return (piece.paths ??= piece.lines.map(({ from, kind, steps }) => ({
    from,
    kind,
    lines: steps.map((line) => {
      const points = unpacked(line, piece.units, 1).map(([lon, lat]) => L.latLng(lat, lon));
      return { points, bounds: L.latLngBounds(points) };
    }),
  })));
}

class Ground {
  constructor(drawing) {
    this.drawing = drawing;
    this.map = drawing.map;
    this.pieces = [];
    // Tiles have their own names and lines, so ours show only where a tile fails to load.
    this.map.createPane("boundaries").style.zIndex = 160;
    this.map.createPane("towns").style.zIndex = usesTiles() ? 170 : 450;
    this.map.getPane("towns").setAttribute("aria-hidden", "true");
    this.renderer = L.canvas({ pane: "boundaries", padding: 0.3 });
    this.lines = L.layerGroup().addTo(this.map);
    this.labels = L.layerGroup().addTo(this.map);
    this.load = oneAtATime(() => this.ask());
  }

  start() {
    if (this.started) return;
    this.started = true;
    if (settings.towns) {
      const names = "GeoNames (CC BY 4.0)";
      this.map.attributionControl.addAttribution(word("map.towns", { names }));
    }
    this.map.on("moveend", () => this.load());
    darkScheme.addEventListener("change", () => this.drawLines());
    // After the browser has painted the alerts.
    setTimeout(() => this.load(), 50);
  }

  async ask() {
    const near = settings.served ? cellsInView(this.map) : ["towns", "boundaries"];
    const keys = this.map.getZoom() < GROUND_ZOOMS.least - 0.5 ? [] : near;
    const pieces = [];
    try {
      // One at a time, so that a question about alerts never waits behind several.
      for (const key of keys)
        pieces.push(await (settings.served ? servedCell(key) : siteData(key)));
    } catch {
      // The alerts can be read without them, and the next move tries again.
    }
    this.pieces = pieces;
    this.drawLines();
    this.drawLabels();
  }

  drawLines() {
    const [zoom, view] = [Math.round(this.map.getZoom()), this.map.getBounds().pad(0.3)];
    const paths = { boundary: [], state: [] };
    for (const { from, kind, lines } of this.pieces.flatMap(groundLines)) {
      for (const { points, bounds } of from <= zoom ? lines : []) {
        const turn = this.drawing.turn(bounds.getCenter().lng);
        const moved = ({ lat, lng }) => [lat, lng + turn];
        if (view.intersects([moved(bounds.getSouthWest()), moved(bounds.getNorthEast())]))
          paths[kind].push(turn ? points.map(moved) : points);
      }
    }
    this.lines.clearLayers();
    for (const [kind, lines] of Object.entries(paths).filter(([, all]) => all.length)) {
      const style = { color: GROUND[kind], weight: kind === "state" ? 1.1 : 0.8 };
      this.lines.addLayer(
        L.polyline(lines, { ...style, interactive: false, renderer: this.renderer }),
      );
    }
    byId("map").dataset.boundaries = paths.boundary.length;
  }

  drawLabels() {
    const { x: width, y: height } = this.map.getSize();
    const view = this.map.getBounds();
    const { place, placeName } = this.drawing;
    const towns = this.pieces
      .flatMap((piece) => piece.towns)
      .sort((one, other) => other[3] - one[3]);
    if (place && placeName) towns.unshift([placeName, ...place, Infinity]);
    const zoom = this.map.getZoom();
    const most = (width * height) / LABEL_AREA / (zoom < 5 ? 2.5 : 1);
    const taken = [];
    this.labels.clearLayers();
    for (const [own, lat, lon, people] of towns) {
      const where = [lat, lon + this.drawing.turn(lon)];
      if (taken.length >= most) break;
      if (!view.contains(where)) continue;
      const name = people > 1e5 ? townName(own) : own;
      const { x, y } = this.map.latLngToContainerPoint(where);
      const right = x + 14 + (people > 2e5 ? 7.5 : 6.3) * name.length;
      const isCrowded = (other) =>
        other.x < right + 14 && x < other.right + 14 && Math.abs(other.y - y) < 28;
      // By an edge, the credits or the zoom buttons.
      const isCovered = right > width || y < 8 || y > height - 26 || (x < 48 && y < 84);
      if (people < Infinity && (isCovered || taken.some(isCrowded))) continue;
      taken.push({ x, y, right });
      const size = people === Infinity ? " chosen" : people > 2e5 ? " city" : "";
      const html = made("span", { translate: "no" }, name);
      const icon = L.divIcon({ className: `town${size}`, html, iconSize: [5, 5] });
      this.labels.addLayer(
        L.marker(where, { icon, pane: "towns", interactive: false, keyboard: false }),
      );
    }
  }
}
