// Putting the answers into words: what is in force, what is coming, and what went before.

class Results {
  constructor(drawing, onTime) {
    this.drawing = drawing;
    this.onTime = onTime;
    this.lists = Object.fromEntries(
      ["alerts", "upcoming", "unplaced", "past"].map((id) => [id, new CardList(id)]),
    );
  }

  rewind() {
    for (const list of Object.values(this.lists)) list.length = PAGE;
  }

  // `answer` has what is in view, and what is at the place if one is chosen. It is null if unknown.
  showCurrent(answer, { time, isNow, languages, link, where }) {
    const views = (found) =>
      currentAt(found?.alerts ?? [], time)
        .map((alert) => viewOf(alert, time, languages))
        .sort((one, other) => before(one.order, other.order));
    const inView = views(answer?.view);
    const listed = answer?.here ? views(answer.here) : inView;
    const groups = {
      alerts: listed.filter((view) => view.state === "active"),
      upcoming: listed.filter((view) => view.state === "pending"),
      unplaced: answer?.here
        ? inView.filter((view) => !view.placed && view.state === "active")
        : [],
    };
    const how = { isNow, link, onHover: (parts) => this.drawing.highlight(parts) };
    for (const [id, members] of Object.entries(groups)) this.lists[id].show(members, how);
    this.drawing.show(
      inView.map((view) => view.alert),
      time,
    );
    say(
      "upcoming-count",
      groups.upcoming.length ? `${number(groups.upcoming.length)} upcoming` : "",
    );
    say(
      "unplaced-count",
      groups.unplaced.length
        ? `${number(groups.unplaced.length)} not on the map, which may apply here too`
        : "",
    );
    byId("locations").hidden = !inView.some((view) =>
      view.alert.parts.some((part) => part.location),
    );
    const found = answer?.here ?? answer?.view;
    const leftOut = found ? found.total - found.alerts.length : 0;
    const size = leftOut ? found.inForce : groups.alerts.length;
    const verb = isNow ? "" : time > clock.now() ? "will be " : size > 1 ? "were " : "was ";
    say(
      "count",
      found ? `${size ? counted(size, "alert") : "Nothing"} ${verb}in force ${where}` : "Not known",
    );
    const notDrawn = answer ? answer.view.total - answer.view.alerts.length : 0;
    say(
      "cut",
      notDrawn
        ? `The map and its list leave out the ${number(notDrawn)} least pressing of ${number(answer.view.total)} alerts. Zoom in to see them.`
        : "",
    );
    const elsewhere = answer && !answer.here ? found.everywhere - found.inForce : 0;
    say("elsewhere", elsewhere > 0 ? `Show ${number(elsewhere)} more elsewhere` : "");
  }

  showHistory(found, range, { languages, link, where, hasPlace }) {
    const now = clock.now();
    const views = (found.alerts ?? [])
      .map((alert) => viewOf(alert, now, languages))
      .sort((one, other) => other.alert.sent - one.alert.sent);
    this.lists.past.show(views, { isNow: true, link, onTime: this.onTime });
    byId("lanes").replaceChildren(...(hasPlace ? lanes(views, range, this.onTime) : []));
    byId("timeline").hidden = !byId("lanes").children.length;
    const span = `${clock.plain(range.from, 10)} to ${clock.plain(range.to, 10)}`;
    const some = found.total > views.length ? `The newest ${number(views.length)} of ` : "";
    say("past-count", found.why ?? `${some}${counted(found.total, "message")} ${where}, ${span}`);
  }
}

const townOf = (zone) => zone.split("/").pop().replaceAll("_", " ");

// The choices that depend on the alerts. They grow as more is seen, and keep what was chosen.
class Menus {
  constructor() {
    this.events = new Map();
    this.languages = new Set();
    this.zones = (Intl.supportedValuesOf?.("timeZone") ?? []).sort((one, other) =>
      townOf(one) < townOf(other) ? -1 : 1,
    );
  }

  learn(alerts) {
    for (const { infos } of alerts) {
      for (const { language, event } of infos.filter((info) => info.event)) {
        this.languages.add(language);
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
    this.fill("lang", [...this.languages], choices.lang, languageName);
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
    say("options", active ? `Options (${active})` : "Options");
  }

  fill(id, values, chosen, label) {
    const pairs = distinct([...values, chosen].filter(Boolean)).map((value) => [
      value,
      label(value),
    ]);
    this.replace(
      id,
      [
        ["", id === "lang" ? "Automatic" : "Any"],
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
