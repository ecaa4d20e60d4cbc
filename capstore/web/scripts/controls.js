// The map page's controls: what each does, and what each shows.

function showChoices(index) {
  const { choices, place, playing } = index;
  if (byId("text").value !== choices.q && document.activeElement !== byId("text"))
    byId("text").value = choices.q;
  if (!byId("place").dataset.typing) byId("place").value = place ? place.join(", ") : "";
  byId("play").setAttribute("aria-label", word(playing ? "timebar.pause" : "timebar.play"));
  byId("play").classList.toggle("playing", !!playing);
  byId("chosen").hidden = !place;
  const name = cut(choices.name, 60);
  const angle = (value, ways) => `${Math.abs(value)}° ${word(`search.${ways[+(value < 0)]}`)}`;
  const angles = place && [angle(place[0], ["north", "south"]), angle(place[1], ["east", "west"])];
  say("chosen-name", place ? name || angles.join(", ") : "");
  byId("history").open = choices.history ? choices.history === "open" : !!place;
  index.drawing.mark(place, name);
  clock.rewrite();
}

// A field that is read when the reader has finished with it. `take` says whether it made sense.
function typed(id, advice, take) {
  const field = byId(id);
  const finish = () => {
    if (!field.dataset.typing) return;
    delete field.dataset.typing;
    const good = take(field.value.trim());
    if (!good) field.dataset.typing = "bad";
    field.setAttribute("aria-invalid", !good);
    say(`${id}-advice`, good ? "" : advice);
  };
  field.addEventListener("input", () => (field.dataset.typing = "yes"));
  field.addEventListener("change", finish);
  field.addEventListener("keydown", (event) => event.key === "Enter" && finish());
}

// Another control has overtaken what was typed.
function forgetTyping(id) {
  delete byId(id).dataset.typing;
  byId(id).removeAttribute("aria-invalid");
  say(`${id}-advice`, "");
}

function connectTime(index) {
  const goTo = (t, how) => {
    forgetTyping("time");
    index.choose({ t: typeof t === "number" ? address.time(t) : t }, how);
    return true;
  };
  const move = (steps, how) =>
    goTo(Math.floor(index.time() / MINUTE) * MINUTE + steps * index.range.step, how);
  typed("time", word("timebar.advice"), (text) =>
    /^(now)?$/i.test(text) ? goTo("now") : clock.read(text) !== null && goTo(clock.read(text)),
  );
  byId("now").addEventListener("click", () => goTo("now"));
  byId("earlier").addEventListener("click", () => move(-1));
  byId("later").addEventListener("click", () => move(1));
  byId("play").addEventListener("click", () => {
    forgetTyping("time");
    if (index.playing) index.choose({}, "same");
    else index.play();
  });
  const slider = byId("slider");
  const slid = () => Math.max(index.range.from, Math.floor(slider.value / MINUTE) * MINUTE);
  slider.addEventListener("input", () => {
    index.playing = null;
    goTo(slid(), "passing");
  });
  slider.addEventListener("change", () => goTo(slid()));
  slider.addEventListener("keydown", (event) => {
    const steps = {
      ArrowLeft: -1,
      ArrowDown: -1,
      ArrowRight: 1,
      ArrowUp: 1,
      PageDown: -10,
      PageUp: 10,
    }[event.key];
    if (!steps || event.altKey || event.metaKey) return;
    event.preventDefault();
    move(steps, event.repeat ? "passing" : "step");
  });
  slider.addEventListener("keyup", () => address.write(index.choices, false));
  new ResizeObserver(() => index.showTime(true)).observe(byId("ticks"));
}

function connectPlace(index) {
  const { map } = index.drawing;
  const goTo = (place, digits) => {
    forgetTyping("place");
    index.choose({ place: place ? placeText(place, digits) : "", name: "", history: "" });
    byId("results").closest(".list-pane").scrollTo(0, 0);
    return true;
  };
  const pick = ({ lat, lng }) => goTo([lat, lng], clamp(Math.ceil(map.getZoom() / 3) + 1, 2, 6));
  typed("place", word("search.coordinates-advice"), (text) => {
    const place = readPlace(text);
    if (text && !place) return false;
    goTo(place);
    const where = place && [place[0], place[1] + index.drawing.turn(place[1])];
    if (where && !map.getBounds().pad(-0.05).contains(where))
      map.setView(where, Math.min(map.getZoom(), 7), { animate: false });
    return true;
  });
  let waiting;
  // The first click of a double one, which zooms, chooses nothing.
  map.on("click dblclick", ({ type, latlng }) => {
    clearTimeout(waiting);
    if (type === "click") waiting = setTimeout(() => pick(latlng), 220);
  });
  byId("map").addEventListener("keydown", (event) => {
    if (event.target === byId("map") && event.key === "Enter") pick(map.getCenter());
    if (event.key === "Escape" && index.place) goTo(null);
  });
  byId("clear").addEventListener("click", () => goTo(null) && byId("count").focus());
  map.on("moveend", () => {
    if (index.moving) return;
    index.choices.map = viewText(map);
    if (!index.playing) address.write(index.choices, false);
    index.loadCurrent();
    index.loadPast();
  });
}

function viewText(map) {
  const { lat, lng } = map.getCenter().wrap();
  return [map.getZoom().toFixed(2), lat.toFixed(4), lng.toFixed(4)].map(Number).join("/");
}

function connectControls(index) {
  connectTime(index);
  connectPlace(index);
  connectLocation(index);
  byId("unfilter").addEventListener("click", () => {
    index.choose({ q: "", level: "", severity: "", hazard: "", event: "" });
    byId("count").focus();
  });
  for (const key of ["span", "level", "severity", "event", "lang", "tz"]) {
    byId(key).addEventListener("change", () => index.choose({ [key]: byId(key).value }));
  }
  const refit = async (how) => {
    await index.fit();
    index.choose({ map: viewText(index.drawing.map) }, how);
  };
  let waiting;
  byId("text").addEventListener("input", () => {
    clearTimeout(waiting);
    waiting = setTimeout(async () => {
      const q = byId("text").value;
      if (!q && !index.choices.q) return;
      await index.choose({ q }, q && index.choices.q ? "same" : "step");
      if (q.trim() && q === index.choices.q && !index.place) refit("same");
    }, 250);
  });
  byId("elsewhere").addEventListener("click", () => refit("step"));
  byId("history").firstElementChild.addEventListener("click", (event) => {
    event.preventDefault();
    index.choose({ history: byId("history").open ? "closed" : "open" }, "same");
  });
  byId("options").addEventListener("click", () => {
    byId("options").setAttribute("aria-expanded", byId("filters").classList.toggle("open"));
  });
  // A link to a part of the page would wipe the choices from the address.
  byId("skip").addEventListener("click", () => byId("count").focus());
  addEventListener("popstate", async () => {
    index.playing = null;
    index.take(address.read());
    ["time", "place"].forEach(forgetTyping);
    byId("text").value = index.choices.q;
    if (!index.goToView()) await index.fit();
    index.refresh();
  });
  document.addEventListener("visibilitychange", () => document.hidden || index.poll());
}
