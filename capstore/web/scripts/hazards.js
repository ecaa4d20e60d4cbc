// An icon for each hazard, and the row of buttons that filters by them.

const CLOUD = "M7 15a4 4 0 0 1-.5-8 5.5 5.5 0 0 1 10.7 1A3.5 3.5 0 0 1 17 15";
const wave = (y) => `M2 ${y}q2.5-2.5 5 0t5 0 5 0 5 0`;
const ring = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const THERMOMETER = "M6 14V5a2 2 0 0 1 4 0v9a4 4 0 1 1-4 0z";

// Strokes on a grid of 24.
const HAZARD_ICONS = {
  wind: "M2 9h10a3 3 0 1 0-3-3M2 13h17a3 3 0 1 0-3-3M4 17h9a2.5 2.5 0 1 1-2.5 2.5",
  thunderstorm: `${CLOUD}M13 10l-3.5 6h5L11 22`,
  tornado: "M3 4h18M5 8h14M8 12h10M10 16h6M10 20h3",
  "tropical-cyclone": `${ring(12, 12, 5.5)}${ring(12, 12, 1.2)}M6.5 12Q6.5 3 16 2M17.5 12q0 9-9.5 10`,
  rain: `${CLOUD}zM8 18l-1 3M12.5 18l-1 3M17 18l-1 3`,
  flood: `M4 9l8-6 8 6M6.5 7.5V12M17.5 7.5V12${wave(16)}${wave(21)}`,
  coastal: `M2 15c4 0 4-8 10-8-2 3 0 7 4 7M22 4h-4l-1 5 2 7${wave(20)}`,
  marine: `M4 14h16l-2 3H6zM12 14V2l6 9h-6M9 6l-3 5h3${wave(21)}`,
  "snow-ice": "M12 2v20M3.3 7l17.4 10M3.3 17L20.7 7M9 3.5l3 3 3-3M9 20.5l3-3 3 3",
  avalanche: `M3 3v18h18zM3 11l3-1 1 3 3-2${ring(17, 9, 3)}M10 4l2 1.5M21 15h.1`,
  cold: `${THERMOMETER}M8 17v1M18 3v9M14 5.2l8 4.6M14 9.8l8-4.6`,
  heat: `${THERMOMETER}M8 8v10${ring(18, 8, 2)}M18 2.5v1M18 12.5v1M22.5 8h.5M13 8h.5M21.5 4.5h.1M21.5 11.5h.1`,
  fog: "M5 6h14M2 10h12M17 10h5M2 14h4M9 14h13M5 18h14",
  dust: "M2 10h11a3 3 0 1 0-3-3M2 15h14a3 3 0 1 1-3 3M4 5h.1M19 6h.1M21 11h.1M17 11h.1M4 20h.1M8 19h.1",
  drought: `${ring(12, 7, 2.5)}M12 1.5v.5M6 7h1M17 7h1M7.5 3h.1M16.5 3h.1M2 14h20M8 14l-2 4 2 4M15 14l2 3-2 5M17 17l4 1`,
  fire: "M12 2c1 5 7 7 7 13a7 7 0 0 1-14 0c0-2 1-4 3-6 0 2 1 3 2 3 1-3 0-7 2-10z",
  earthquake: "M2 12h3l2-5 3 12 3-16 3 14 2-5h4",
  tsunami: `M2 16C6 15 6 3 15 3c3 0 5 2 5 4-4-2-7 0-7 3s3 6 9 6${wave(21)}`,
  volcano: "M2 21l7-11h6l7 11zM12 6V2M8 6L6 4M16 6l2-2M7 14l3 2 2-2 2 2 3-2",
  landslide: "M2 6v15h19l-7-5H9L6 8zM12 6l3-1 2 3-2 3-3-1zM19 12l3 1-1 3-3-1z",
  "air-quality": "M3 21V12l5 3v-3l5 3V10h5v11zM15.5 7c0-3 4-1 5-4M8 7h.1M11 4h.1M5 4h.1",
  "hazardous-materials": "M8 3h8M10 3v6L4 19q-.5 2 1.5 2h13q2 0 1.5-2L14 9V3M7 15h10",
  health: "M9 3h6v6h6v6h-6v6H9v-6H3V9h6z",
  utility: "M9 2v5M15 2v5M6 7h12v4a6 6 0 0 1-12 0zM12 17v5",
  transport: "M3 17v-5l3-7h12l3 7v5zM3 11.5h18M6 17v3M18 17v3M7 14.3h.1M17 14.3h.1",
  "missing-person": `${ring(9, 8, 3.5)}M2 21a7 6.5 0 0 1 14 0M17 6a2.5 2.5 0 1 1 3.5 2.3q-1 .5-1 1.7M19.5 13h.1`,
  security: "M12 2l8 3v7c0 5-4 8-8 10-4-2-8-5-8-10V5zM12 7v6M12 16h.1",
  other: `${ring(12, 12, 9.5)}M12 7v6M12 17h.1`,
  unknown: "M12 3L2 21h20zM12 10v5M12 18h.1",
};

const hazardsOf = (info) => (info.hazards?.length ? info.hazards : ["unknown"]);

function hazardIcon(hazard) {
  return made(
    "svg:svg",
    { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" },
    made("svg:path", { d: HAZARD_ICONS[hazard] }),
  );
}

const hazardSign = (info) => made("span", { class: "sign" }, hazardIcon(hazardsOf(info)[0]));

// In the reader's language, which the alert itself may lack.
function hazardNames(info) {
  const known = hazardsOf(info).filter((hazard) => !["unknown", "other"].includes(hazard));
  const names = known.map((hazard) => word(`hazard.${hazard}`)).join(", ");
  return names && made("span", { class: "hazard" }, names);
}

// It offers the hazards that the map has shown so far.
class HazardFilter {
  constructor(onChoose) {
    this.seen = new Set();
    this.buttons = new Map(
      Object.keys(HAZARD_ICONS).map((hazard) => [
        hazard,
        made(
          "button",
          {
            type: "button",
            hidden: "",
            "data-hazard": hazard,
            onclick: () => onChoose(this.chosen === hazard ? "" : hazard),
          },
          hazardIcon(hazard),
          word(`hazard.${hazard}`),
        ),
      ]),
    );
    byId("hazards").append(...this.buttons.values());
  }

  show(alerts, chosen) {
    const { seen } = this;
    for (const { parts } of alerts)
      for (const { info } of parts) for (const hazard of hazardsOf(info)) seen.add(hazard);
    this.chosen = chosen;
    for (const [hazard, button] of this.buttons) {
      button.hidden = !seen.has(hazard) && hazard !== chosen;
      button.setAttribute("aria-pressed", hazard === chosen);
    }
    byId("hazards").hidden = seen.size < 2 && !chosen;
  }
}
