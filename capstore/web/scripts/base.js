// The ground under the alerts: coasts, borders and towns from files beside the page, and any tiles.

const darkScheme = matchMedia("screen and (prefers-color-scheme: dark)");
const LIGHT_GROUND = {
  sea: "#cfdfeb",
  land: "#f6f5f0",
  coast: "#a9bfce",
  border: "#a39b8d",
  state: "#aea79a",
  boundary: "#d2cdc1",
  grid: "#bccfde",
};
const DARK_GROUND = {
  sea: "#101b26",
  land: "#2d363f",
  coast: "#42566a",
  border: "#7a838c",
  state: "#6a747e",
  boundary: "#515c67",
  grid: "#26384a",
};
const groundColours = () => ({ ...(darkScheme.matches ? DARK_GROUND : LIGHT_GROUND) });
const GROUND = groundColours();
darkScheme.addEventListener("change", () => Object.assign(GROUND, groundColours()));
const levelFor = (zoom) => (zoom < 3 ? "c" : zoom < 5 ? "l" : "i");

// From 0 to 1 across the map of the world.
function projected([lon, lat]) {
  const sine = Math.sin((clamp(lat, -89, 89) * Math.PI) / 180);
  return [lon / 360 + 0.5, 0.5 - Math.log((1 + sine) / (1 - sine)) / (4 * Math.PI)];
}

function projectedLine(steps, units) {
  const points = new Float64Array(steps.length - 1);
  const box = [9, 9, -9, -9];
  unpacked(steps, units, 1).forEach((point, at) => {
    projected(point).forEach((value, axis) => {
      points[2 * at + axis] = value;
      box[axis] = Math.min(box[axis], value);
      box[axis + 2] = Math.max(box[axis + 2], value);
    });
  });
  return { kind: steps[0], points, box };
}

// Adds a line to a tile's paths, without the stretches that stay off one side of the tile.
function trace({ points, kind }, left, top, scale, fill, stroke) {
  const x = (at) => (points[at] - left) * scale;
  const y = (at) => (points[at + 1] - top) * scale;
  const off = (at) =>
    (x(at) < -4) | ((x(at) > 260) << 1) | ((y(at) < -4) << 2) | ((y(at) > 260) << 3);
  for (const path of [fill, stroke]) path?.moveTo(x(0), y(0));
  for (let at = 2, last = 0; at < points.length; at += 2) {
    if (at + 2 < points.length && off(last) & off(at) & off(at + 2)) continue;
    fill?.lineTo(x(at), y(at));
    // The data cuts land at the antimeridian, and Antarctica at Greenwich too. That is no coast.
    const isCut = points[at] === points[last] && points[at] % (kind === 5 ? 0.5 : 1) === 0;
    stroke[isCut ? "moveTo" : "lineTo"](x(at), y(at));
    last = at;
  }
}

function paintCoasts(pen, { x, y, z }, { shores, borders }) {
  const size = 1 / 2 ** z;
  const scale = 256 / size;
  const paths = {
    1: new Path2D(),
    2: new Path2D(),
    3: new Path2D(),
    coast: new Path2D(),
    border: new Path2D(),
  };
  const top = y * size;
  for (const left of [x * size - 1, x * size, x * size + 1]) {
    const shows = ({ box }) =>
      box[0] <= left + size &&
      box[2] >= left &&
      box[1] <= top + size &&
      box[3] >= top &&
      (box[2] - box[0] + box[3] - box[1]) * scale > 2.5;
    for (const line of shores.filter(shows))
      trace(line, left, top, scale, paths[line.kind] ?? paths[1], paths.coast);
    for (const line of borders.filter(shows)) trace(line, left, top, scale, null, paths.border);
  }
  for (const kind of [1, 2, 3]) {
    pen.fillStyle = kind === 2 ? GROUND.sea : GROUND.land;
    pen.fill(paths[kind]);
  }
  for (const [name, lineWidth] of [
    ["coast", 0.6],
    ["border", 1],
  ]) {
    Object.assign(pen, { strokeStyle: GROUND[name], lineWidth, lineJoin: "round" }).stroke(
      paths[name],
    );
  }
}

function addCoasts(map) {
  const levels = {};
  const towns = L.layerGroup().addTo(map);
  const best = (zoom) => levels[levelFor(zoom)] ?? levels.i ?? levels.l ?? levels.c;
  const layer = L.gridLayer({
    pane: "ground",
    attribution: word("map.coasts", { names: "GSHHG (LGPL)" }),
  });
  layer.createTile = (where) => {
    // Finer than the screen, as tiles are stretched between whole zoom levels.
    const side = devicePixelRatio > 1 ? 512 : 384;
    const tile = made("canvas", {
      width: side,
      height: side,
      class: best(where.z) ? "coasts" : "",
    });
    const pen = tile.getContext("2d");
    pen.scale(side / 256, side / 256);
    if (best(where.z)) paintCoasts(pen, where, best(where.z));
    return tile;
  };
  const nameTowns = () => {
    towns.clearLayers();
    const taken = [];
    const view = map.getBounds();
    const isWanted = map.getZoom() >= 4 && !settings.towns;
    for (const [name, lat, lon] of isWanted ? (best(0)?.towns ?? []) : []) {
      const where = [lat, lon + 360 * Math.round((map.getCenter().lng - lon) / 360)];
      const { x, y } = map.project(where);
      const right = x + 12 + 7 * name.length;
      if (
        !view.contains(where) ||
        taken.some((other) => other.x < right && x < other.right && Math.abs(other.y - y) < 13)
      )
        continue;
      taken.push({ x, y, right });
      const icon = L.divIcon({ className: "town", html: made("span", {}, name), iconSize: [5, 5] });
      towns.addLayer(
        L.marker(where, { icon, pane: "ground", interactive: false, keyboard: false }),
      );
    }
  };
  window.capstoreBase = (level, { units, shores, borders, towns }) => {
    const lines = (all) => all.map((steps) => projectedLine(steps, units));
    levels[level] = { shores: lines(shores), borders: lines(borders), towns };
    layer.remove().addTo(map);
    nameTowns();
  };
  const load = () => {
    const level = levelFor(Math.round(map.getZoom()));
    if (!(level in levels))
      document.head.append(made("script", { src: `${root}assets/base-${level}.js` }));
    levels[level] ??= null;
    nameTowns();
  };
  layer.addTo(map);
  map.on("moveend", load);
  darkScheme.addEventListener("change", () => layer.remove().addTo(map));
}

function addGrid(map) {
  const lines = [];
  for (let lon = -540; lon <= 540; lon += 5)
    lines.push([
      [-85, lon],
      [85, lon],
    ]);
  for (let lat = -85; lat <= 85; lat += 5)
    lines.push([
      [lat, -540],
      [lat, 540],
    ]);
  L.polyline(lines, { color: GROUND.grid, weight: 1, interactive: false, pane: "ground" }).addTo(
    map,
  );
}

const openStreetMap = /^[^/]*\/\/([^/]*\.)?(openstreetmap|osm)\.org[:/]/i.test(
  settings.tiles ?? "",
);
// OpenStreetMap refuses a page that has no web address.
const usesTiles = () => settings.tiles && (!openStreetMap || location.protocol.startsWith("http"));

function addGround(map) {
  // Under any tiles, so that it shows wherever they fail to load.
  map.createPane("ground").style.zIndex = 150;
  (settings.coasts ? addCoasts : addGrid)(map);
  if (!usesTiles()) return;
  const credit = openStreetMap
    ? made(
        "a",
        { href: "https://www.openstreetmap.org/copyright" },
        settings.attribution ?? word("map.osm"),
      )
    : made("span", {}, settings.attribution);
  L.tileLayer(settings.tiles, { attribution: credit.outerHTML, className: "tiles" }).addTo(map);
}
