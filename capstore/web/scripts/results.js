// Putting the answers into words: what is in force, what is coming, and what went before.

class Results {
  constructor(drawing, onTime) {
    this.drawing = drawing;
    this.onTime = onTime;
    this.lists = Object.fromEntries(
      ["alerts", "upcoming", "unplaced", "nearby", "past"].map((id) => [id, new CardList(id)]),
    );
  }

  rewind() {
    for (const list of Object.values(this.lists)) list.length = PAGE;
  }

  // `answer` has what is in view, and what is at the place if one is chosen. It is null if unknown.
  showCurrent(answer, { time, isNow, languages, link, where, hasName, hasBox }, advice) {
    const views = (found) =>
      currentAt(found?.alerts ?? [], time)
        .map((alert) => viewOf(alert, time, languages))
        .sort((one, other) => before(one.order, other.order));
    const inView = views(answer?.view);
    const listed = answer?.here ? views(answer.here) : inView;
    const stems = new Set(listed.map((view) => view.alert.stem));
    const unplaced = views(answer?.unplaced).filter((view) => !stems.has(view.alert.stem));
    for (const view of unplaced) stems.add(view.alert.stem);
    const groups = {
      alerts: listed.filter((view) => view.state === "active"),
      upcoming: listed.filter((view) => view.state === "pending"),
      unplaced,
      // A town is more than the point at its centre.
      nearby: hasName ? inView.filter((view) => !stems.has(view.alert.stem)) : [],
    };
    const how = { time, isNow, link, onHover: (parts) => this.drawing.highlight(parts) };
    for (const [id, members] of Object.entries(groups)) this.lists[id].show(members, how);
    this.drawing.show(
      inView.map((view) => view.alert),
      time,
    );
    for (const id of ["upcoming", "unplaced", "nearby"]) {
      const size = groups[id].length;
      say(`${id}-count`, size ? word(`list.${id}`, { number: size }) : "");
    }
    byId("locations").hidden = !inView.some((view) =>
      view.alert.parts.some((part) => part.location),
    );
    const found = answer?.here ?? answer?.view;
    const leftOut = found ? found.total - found.alerts.length : 0;
    const size = leftOut ? found.inForce : groups.alerts.length;
    const tense = `list.${isNow ? "now" : time > clock.now() ? "future" : "past"}`;
    const count = size ? plural(tense, size, { where }) : word(`${tense}-none`, { where });
    const doubts = size ? 0 : unplaced.filter((view) => view.state === "active").length;
    // A view lists those with no place too, and they may be anywhere.
    const unseen = hasBox && !leftOut ? groups.alerts.filter((view) => !view.placed).length : 0;
    let whole = unseen ? word("list.with-unplaced", { count, number: unseen }) : count;
    if (doubts) whole = plural("list.but-unplaced", doubts, { count });
    say("count", found ? (!size && advice) || whole : word("map.not-known"));
    const notDrawn = answer ? answer.view.total - answer.view.alerts.length : 0;
    say("cut", notDrawn ? word("list.cut", { number: notDrawn, total: answer.view.total }) : "");
    const elsewhere = answer && !answer.here ? found.everywhere - found.inForce : 0;
    say("elsewhere", elsewhere > 0 ? word("list.elsewhere", { number: elsewhere }) : "");
  }

  showHistory(found, range, { languages, link, where, hasPlace }) {
    const now = clock.now();
    const views = (found.alerts ?? [])
      .map((alert) => viewOf(alert, now, languages))
      .sort((one, other) => other.alert.sent - one.alert.sent);
    const how = { time: now, isNow: true, link, onTime: this.onTime };
    this.lists.past.show(oneForEachChain(views), how);
    byId("lanes").replaceChildren(...(hasPlace ? lanes(views, range, this.onTime) : []));
    byId("timeline").hidden = !byId("lanes").children.length;
    const span = word("card.period", { start: clock.date(range.from), end: clock.date(range.to) });
    const messages = plural("list.messages", found.total, { where, span });
    const some = found.total > views.length && word("list.newest", { number: views.length, messages });
    say("past-count", found.why ?? (some || messages));
  }
}

const townOf = (zone) => townName(zone.split("/").pop().replaceAll("_", " "));

// The choices that depend on the alerts. They grow as more is seen, and keep what was chosen.
class Menus {
  constructor() {
    this.events = new Map();
    this.languages = new Set(Object.keys(CATALOGUES));
    this.zones = (Intl.supportedValuesOf?.("timeZone") ?? []).sort((one, other) =>
      townOf(one) < townOf(other) ? -1 : 1,
    );
  }

  learn(alerts) {
    for (const { infos } of alerts) {
      for (const { language, event } of infos.filter((info) => info.event)) {
        this.languages.add(mergedLanguage(language));
        this.events.set(
          event,
          (this.events.get(event) ?? new Set()).add(
            infos
              .map((info) => info.language)
              .sort()
              .join() + ` ${language}`,
          ),
        );
      }
    }
  }

  show(choices, languages) {
    // An event is offered in the best language of each alert that has it.
    const isBest = (key) => {
      const [all, own] = key.split(" ");
      return all
        .split(",")
        .every((other) => languageRank(other, languages) >= languageRank(own, languages));
    };
    const events = [...this.events]
      .filter(([, keys]) => [...keys].some(isBest))
      .map(([name]) => name);
    this.fill("event", events, choices.event, (name) => cut(name, 60));
    this.fill("lang", [...this.languages], mergedLanguage(choices.lang), languageName);
    const own = Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC";
    const zones = distinct([settings.zone, own, "UTC", ...this.zones, clock.zone]);
    this.replace(
      "tz",
      zones.map((zone) => [zone, townOf(zone)]),
      clock.zone,
    );
    byId("level").value = choices.level;
    byId("severity").value = choices.severity;
    const active = ["level", "severity", "event"].filter((key) => choices[key]).length;
    byId("options").dataset.active = active;
    byId("filtered").hidden = !active && !choices.hazard && !(choices.q && choices.place);
  }

  fill(id, values, chosen, label) {
    const pairs = distinct([...values, chosen].filter(Boolean)).map((value) => [
      value,
      label(value),
    ]);
    this.replace(
      id,
      [
        ["", word(id === "lang" ? "map.automatic" : "map.any")],
        ...pairs.sort((one, other) => one[1].localeCompare(other[1])),
      ],
      chosen,
    );
  }

  replace(id, pairs, chosen) {
    const menu = byId(id);
    if (
      String([...menu.options].map((option) => option.value)) !==
      String(pairs.map(([value]) => value))
    ) {
      menu.replaceChildren(...pairs.map(([value, label]) => new Option(label, value)));
    }
    if (menu.value !== chosen) menu.value = chosen;
  }
}
