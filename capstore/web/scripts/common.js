// What every script here uses. Alert text only ever reaches a page as text.

const byId = (id) => document.getElementById(id);
const settings = JSON.parse(byId("settings").textContent);
const data = JSON.parse(byId("data").textContent);
const root = document.body.dataset.root;
const [MINUTE, HOUR, DAY] = [60, 3600, 86400];

document.documentElement.classList.add("scripted");

const number = (value) => value.toLocaleString(LOCALE);
const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
const distinct = (items) => [...new Set(items)];
const cut = (text, most) => (text.length > most ? `${text.slice(0, most)}…` : text);
const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

function made(tag, attributes = {}, ...children) {
  const element = tag.startsWith("svg:")
    ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4))
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") element.addEventListener("click", value);
    // The content security policy allows no style attribute.
    else if (name === "style") Object.assign(element.style, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.filter(Boolean));
  return element;
}

// Text that is set again would be read out again by a screen reader.
function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).hidden = !text;
}

// A point and the steps to each next one, as [longitude, latitude] pairs.
function unpacked(steps, units, start = 0) {
  const points = [];
  for (let at = start, x = 0, y = 0; at < steps.length; at += 2) {
    points.push([(x += steps[at]) / units, (y += steps[at + 1]) / units]);
  }
  return points;
}

// Calls that come while the work is under way make it run once more, not once each.
function oneAtATime(work) {
  let running = null;
  let again = false;
  const loop = async () => {
    try {
      while (again) {
        again = false;
        await work();
      }
    } finally {
      running = null;
    }
  };
  return () => {
    again = true;
    return (running ??= Promise.resolve().then(loop));
  };
}

function languageName(tag) {
  try {
    const name = new Intl.DisplayNames([tag, "en"], { type: "language" }).of(tag);
    return name[0].toUpperCase() + name.slice(1);
  } catch {
    return tag;
  }
}
