// The lists beside the map, and a place's timeline.

const PAGE = 50;
const MOST_LANES = 7;

function badges({ lead, state, alert }, isNow) {
  const { level, severity } = lead.info;
  const mark = made("span", { "aria-hidden": "true" }, settings.styles[gradeOf(lead.info)].mark);
  return made(
    "p",
    { class: "badges" },
    state !== "notice" &&
      state !== "all_clear" &&
      made("span", { class: "severity" }, mark, ` ${settings.levels[level]} · ${coded(severity)}`),
    hazardNames(lead.info),
    made(
      "span",
      { class: "state", "data-state": isNow && alert.status === "Actual" ? state : "" },
      stateLabel(state, alert.status, isNow),
    ),
  );
}

// Germany's DWD gives every outline this name, in English, beside the names of the places in it.
const NO_AREA_NAME = "polygonal event area";

function areaNames(all) {
  const names = all.filter((name) => name !== NO_AREA_NAME);
  const shown = names.filter(
    (_, at) => at < 4 && (!at || names.slice(0, at + 1).join("; ").length < 150),
  );
  const more = names.length - shown.length;
  const text = cut(shown.join("; "), 200);
  return more ? plural("card.areas", more, { names: text }) : text;
}

function card(view, story, { isNow, link, onHover, onTime }) {
  const { alert, lead, state, names, placed, period = lead } = view;
  const words = { lang: lead.info.language, dir: "auto" };
  const when = everInForce(period)
    ? clock.period(period.from, period.until)
    : word("card.sent", { time: clock.text(alert.sent) });
  const element = made(
    "li",
    {
      class: `card${isCurrent(state) || (onTime && everInForce(lead)) ? "" : " ended"}`,
      [GRADE_ATTRIBUTE]: gradeOf(lead.info),
    },
    hazardSign(lead.info),
    badges(view, isNow),
    made(
      "h3",
      words,
      made("a", { href: `alerts/${alert.stem}.html${link}` }, cut(lead.info.title, 240)),
    ),
    names.length && made("p", { class: "names", ...words }, areaNames(names)),
    made(
      "p",
      { class: "quiet" },
      when,
      !placed && everInForce(lead) && ` · ${word("card.unplaced").replaceAll(" ", "\u00a0")}`,
    ),
    story && storyElement(story),
    onTime &&
      everInForce(lead) &&
      made(
        "button",
        { type: "button", class: "then", onclick: () => onTime(lead.from) },
        word("card.go"),
      ),
  );
  for (const [start, end] of onHover
    ? [
        ["mouseenter", "mouseleave"],
        ["focusin", "focusout"],
      ]
    : []) {
    element.addEventListener(start, () => onHover(alert.parts));
    element.addEventListener(end, () => onHover([]));
  }
  return element;
}

// A list that shows a page at a time, and says how many it has left out.
class CardList {
  constructor(id) {
    this.list = byId(id);
    this.more = made("button", {
      type: "button",
      class: "more",
      hidden: "",
      onclick: () => this.extend(),
    });
    this.list.after(this.more);
    this.length = PAGE;
  }

  extend() {
    const next = this.length;
    this.length += 4 * PAGE;
    this.show(this.views, this.how);
    this.list.children[next]?.querySelector("a").focus();
  }

  show(views, how) {
    Object.assign(this, { views, how });
    const shown = views.slice(0, this.length);
    this.more.hidden = shown.length === views.length;
    this.more.textContent = word("list.more", { number: shown.length, total: views.length });
    stories.learn(shown).then((isNews) => isNews && this.show(this.views, this.how));
    const told = shown.map((view) => storyAt(view, how.time));
    // Cards that are made again lose the keyboard's focus, so they are left alone if they can be.
    const each = shown.map(({ alert, lead, state, names, period }) => [
      alert.stem,
      lead.info,
      lead.from,
      lead.until,
      state,
      names,
      period,
    ]);
    const look = JSON.stringify([each, told, how.isNow, how.link, clock.zone]);
    if (look === this.look) return;
    this.look = look;
    const focused =
      this.list.contains(document.activeElement) &&
      document.activeElement.closest("li").querySelector("a").pathname;
    how.onHover?.([]);
    this.list.replaceChildren(...shown.map((view, at) => card(view, told[at], how)));
    if (focused)
      [...this.list.querySelectorAll("a")]
        .find((link) => link.pathname === focused)
        ?.focus({ preventScroll: true });
  }
}

// One lane for each kind of event, and one bar for each period in force.
function lanes(views, range, onTime) {
  const byEvent = new Map();
  for (const view of views.filter(
    ({ alert, lead }) => everInForce(lead) && (data.anyStatus || alert.status === "Actual"),
  )) {
    const name = view.lead.info.event;
    byEvent.set(name, [...(byEvent.get(name) ?? []), view]);
  }
  const rows = [...byEvent].sort((one, other) => other[1].length - one[1].length);
  if (rows.length > MOST_LANES) {
    const rest = rows.splice(MOST_LANES - 1);
    rows.push([word("list.other-kinds", { number: rest.length }), rest.flatMap(([, members]) => members)]);
  }
  const bar = ({ from, until, info }) =>
    made("span", {
      [GRADE_ATTRIBUTE]: gradeOf(info),
      title: `${settings.levels[info.level]}: ${cut(info.title, 120)}\n${clock.period(from, until)}`,
      style: {
        left: across(range, from),
        right: `calc(100% - ${across(range, until)})`,
        zIndex: GRADES.length - GRADES.indexOf(gradeOf(info)),
      },
      onclick: () => onTime(Math.max(from, range.from)),
    });
  const periods = ({ alert, lead }) => {
    const parts = alert.parts.filter((part) => everInForce(part) && !part.location);
    return [
      ...new Map(
        [...parts, lead].map((part) => [[part.from, part.until, gradeOf(part.info)].join(), part]),
      ).values(),
    ];
  };
  const drawn = rows.flatMap(([name, members]) => [
    made("p", {}, made("bdi", {}, cut(name, 60)), made("span", {}, number(members.length))),
    made("div", { class: "lane" }, ...members.flatMap(periods).map(bar)),
  ]);
  return rows.length
    ? [...drawn, made("div", { class: "ticks", "aria-hidden": "true" }, ...ticks(range, 5))]
    : [];
}
