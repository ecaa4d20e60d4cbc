// The map, and the alerts on it.

// Past this many shapes, a canvas is much quicker than SVG.
const MOST_SVG_SHAPES = 1000;
// A shape with fewer pixels across is drawn as a dot, so that no warning is too small to see.
const SMALLEST = 9;

// From further away, an event's location would hide its alert's area.
const LOCATIONS_FROM_ZOOM = 5;

const boxesOf = (alerts) =>
  distinct(alerts.flatMap((alert) => alert.parts.map((part) => part.shape?.box))).filter(Boolean);

const lighter = (colour) =>
  colour.replace(/\w\w/g, (hex) => Math.round(0.65 * parseInt(hex, 16) + 89).toString(16));

function styleOf({ part, state }) {
  const { colour, ink: darker, width, dashes } = settings.styles[gradeOf(part.info)];
  const ink = darkScheme.matches ? lighter(colour) : darker;
  const style = {
    className: part.location ? "event-location" : "alert-area",
    interactive: false,
    smoothFactor: 0.4,
  };
  if (!isCurrent(state))
    return { ...style, color: settings.endedColour, weight: 2, fillOpacity: 0.15 };
  if (part.location) return { ...style, color: darkScheme.matches ? "#fff" : "#111", weight: 2.5, fillOpacity: 0.25 };
  const outline = {
    ...style,
    color: ink,
    fillColor: colour,
    weight: 0.75 * width,
    dashArray: dashes || null,
  };
  return state === "active"
    ? { ...outline, fillOpacity: settings.opacity, solid: true }
    : { ...outline, opacity: 0.6, fillOpacity: 0, rim: ink !== colour && colour };
}

class Drawing {
  constructor(options, onPoint) {
    this.map = L.map("map", {
      minZoom: 0,
      maxZoom: 17,
      zoomSnap: 0.25,
      fadeAnimation: false,
      zoomControl: false,
      ...options,
    });
    this.map.attributionControl.setPrefix("Leaflet");
    L.control
      .zoom({ zoomInTitle: word("map.zoom-in"), zoomOutTitle: word("map.zoom-out") })
      .addTo(this.map);
    addGround(this.map);
    this.ground = new Ground(this);
    L.control.scale({ imperial: false }).addTo(this.map);
    this.onPoint = onPoint;
    this.layer = L.layerGroup().addTo(this.map);
    this.marks = L.layerGroup().addTo(this.map);
    this.credit(data.credits);
    this.glow = L.layerGroup().addTo(this.map);
    this.canvas = L.canvas();
    // Fills are opaque in a pane that is not. So a place has the colour of its worst alert, and
    // overlaps don't add up to a colour that means something else.
    this.map.createPane("fills").style.zIndex = 350;
    const paint = () => {
      // On dark land, a paler yellow would be olive.
      this.map.getPane("fills").style.opacity = settings.opacity + (darkScheme.matches ? 0.15 : 0);
      this.drawn = [];
      this.redraw();
    };
    this.fills = L.canvas({ pane: "fills", padding: 0.3 });
    this.items = [];
    paint();
    darkScheme.addEventListener("change", paint);
    this.map.on("moveend", () => this.redraw());
    new ResizeObserver(() => this.map.invalidateSize()).observe(byId("map"));
  }

  credit(names) {
    const text = names?.length && word("map.boundaries", { names: names.join("; ") });
    const html = text && made("span", {}, text).outerHTML;
    if (!html || html === this.credited) return;
    this.map.attributionControl.removeAttribution(this.credited).addAttribution(html);
    this.credited = html;
  }

  // Each shape once for each way that it looks, with the highest on top.
  show(alerts, time) {
    const found = new Map();
    const upcoming = new Map();
    for (const part of alerts.flatMap((alert) => alert.parts).filter((item) => item.shape)) {
      const state = stateAt(part, time);
      const height = isCurrent(state)
        ? 100 * !!part.location +
          10 * (state === "active") +
          GRADES.length -
          GRADES.indexOf(gradeOf(part.info))
        : 0;
      const among = state === "pending" ? upcoming : found;
      if (!(among.get(part.shape)?.height >= height))
        among.set(part.shape, { part, state, height });
    }
    // Tomorrow's red must show beside today's yellow for the same area.
    const isHigher = ({ part }) => {
      const other = found.get(part.shape);
      const [own, others] = [part, other?.part ?? part].map(({ info }) =>
        GRADES.indexOf(gradeOf(info)),
      );
      return other?.state !== "active" || own < others;
    };
    this.items = [...found.values(), ...[...upcoming.values()].filter(isHigher)].sort(
      (one, other) => one.height - other.height,
    );
    this.redraw();
    this.ground.start();
  }

  mark(place, name) {
    const isNew = String([place, name]) !== String([this.place, this.placeName]);
    this.place = place;
    this.placeName = name;
    if (isNew && this.ground.started) this.ground.drawLabels();
    this.redraw();
  }

  // How far to move a longitude, to bring it to the copy of the world that is in view.
  turn(lon) {
    return 360 * Math.round((this.map.getCenter().lng - lon) / 360);
  }

  redraw() {
    if (this.map.getZoom() === undefined) return;
    const turns = this.items.map(({ part: { shape } }) =>
      this.turn((shape.box[0] + shape.box[2]) / 2),
    );
    const wanted = [
      this.map.getZoom(),
      ...this.items.flatMap((item, at) => [item.part.shape, item.height, turns[at]]),
    ];
    if (
      wanted.length !== this.drawn.length ||
      wanted.some((value, at) => value !== this.drawn[at])
    ) {
      this.drawn = wanted;
      this.layer.clearLayers();
      const renderer = this.items.length > MOST_SVG_SHAPES ? this.canvas : undefined;
      const isNear = this.map.getZoom() >= LOCATIONS_FROM_ZOOM;
      for (const item of this.items.filter(({ part }) => isNear || !part.location)) {
        this.add(this.layer, item.part, { ...styleOf(item), renderer });
      }
    }
    this.marks.clearLayers();
    if (!this.place) return;
    const [lat, lon] = this.place;
    const icon = L.divIcon({ className: "place-mark", iconSize: [18, 18] });
    this.marks.addLayer(
      L.marker([lat, lon + this.turn(lon)], { icon, interactive: false, keyboard: false }),
    );
  }

  add(layer, { shape, location }, style) {
    const [west, south, east, north] = shape.box;
    const turn = this.turn((west + east) / 2);
    const moved = (points) => points.map(([lon, lat]) => [lat, lon + turn]);
    const { polygons, lines, points } = outlines(shape);
    const size = this.map.project([north, west]).distanceTo(this.map.project([south, east]));
    const dot = {
      ...style,
      dashArray: null,
      weight: Math.min(style.weight, 3),
      fillOpacity: style.rim ? 0.3 : Math.min(1, 2 * style.fillOpacity),
    };
    if (polygons.length && size < SMALLEST && !location) {
      layer.addLayer(
        L.circleMarker([(south + north) / 2, (west + east) / 2 + turn], { ...dot, radius: 5 }),
      );
    } else if (polygons.length) {
      // Dashes on a small shape would hide it.
      const weight = Math.max(1, style.weight / 1.5);
      const plain = size < 5 * SMALLEST && { dashArray: null, weight };
      const corners = polygons.map((rings) => rings.map(moved));
      // A dark outline alone would not show the colour.
      if (style.rim) {
        const rim = { className: "rim", color: style.rim, weight: plain ? 3 : 6, opacity: 0.85 };
        layer.addLayer(L.polygon(corners, { ...style, ...rim, dashArray: null, fill: false }));
      }
      layer.addLayer(L.polygon(corners, { ...style, ...plain, fill: !style.solid }));
      if (style.solid)
        layer.addLayer(
          L.polygon(corners, { ...style, stroke: false, fillOpacity: 1, renderer: this.fills }),
        );
    }
    if (lines.length) layer.addLayer(L.polyline(lines.map(moved), style));
    for (const [lon, lat] of points) {
      const where = [lat, lon + turn];
      if (location) {
        const icon = L.divIcon({
          className: "event-location",
          html: made("span", { class: "location-mark" }),
          iconSize: [16, 12],
        });
        layer.addLayer(L.marker(where, { icon, interactive: false, keyboard: false }));
      } else {
        // No click would land exactly on a point.
        const mark = L.circleMarker(where, {
          ...dot,
          radius: 6,
          interactive: !!this.onPoint,
          bubblingMouseEvents: false,
        });
        layer.addLayer(mark.on("click", () => this.onPoint([lat, lon])));
      }
    }
  }

  highlight(parts) {
    this.glow.clearLayers();
    const style = {
      color: darkScheme.matches ? "#fff" : "#12344d",
      weight: 3,
      fillOpacity: 0.12,
      interactive: false,
      className: "glow",
    };
    const each = new Map(
      parts.filter((part) => part.shape && !part.location).map((part) => [part.shape, part]),
    );
    for (const part of each.values()) this.add(this.glow, part, style);
  }

  // The narrowest view of them all, which may cross the antimeridian.
  fit(boxes, maxZoom, margin = 0.12) {
    if (!boxes.length) return;
    const [usual, pacific] = [-Infinity, -25].map((edge) => {
      const bounds = L.latLngBounds([]);
      for (const [west, south, east, north] of boxes) {
        const turn = west < edge ? 360 : 0;
        bounds
          .extend([clamp(south, -82, 82), west + turn])
          .extend([clamp(north, -82, 82), east + turn]);
      }
      return bounds;
    });
    const width = (bounds) => bounds.getEast() - bounds.getWest();
    const bounds = width(pacific) < 0.7 * width(usual) ? pacific : usual;
    const padding = [200 * margin, 200 * margin];
    this.map.fitBounds(bounds.pad(margin), { padding, maxZoom, animate: false });
  }

  // West, south, east and north. The projection has no poles, so its edge stands for all beyond.
  box() {
    const view = this.map.getBounds();
    const out = (value, up) => (up ? Math.ceil : Math.floor)(value * 1e4) / 1e4;
    const south = view.getSouth() < -84 ? -90 : Math.min(84, out(view.getSouth(), false));
    const north = view.getNorth() > 84 ? 90 : Math.max(-84, out(view.getNorth(), true));
    if (view.getEast() - view.getWest() >= 359) return [-180, south, 180, north];
    const turn = 360 * Math.round(view.getCenter().lng / 360);
    return [out(view.getWest() - turn, false), south, out(view.getEast() - turn, true), north];
  }
}
