// The time control: a slider over a histogram of the alerts in force.

// The width and number of each span's bins.
const SPANS = {
  day: [15 * MINUTE, 96],
  week: [2 * HOUR, 84],
  month: [6 * HOUR, 124],
  year: [3 * DAY, 122],
};
const STEPS = [15 * MINUTE, 30 * MINUTE, ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR)];
const MONTHS = Object.values(wordsIn("month"));

// The stretch of time that is shown. Most of it lies before `time`, unless it is to be played.
function rangeAround(span, time, { first, latest, ended }, share = 0.8) {
  let [step, bins] = SPANS[span] ?? [];
  let from = time - share * step * bins;
  if (!step) {
    const end = Math.max(latest ?? time, ended ?? clock.now(), time);
    from = Math.min(first ?? time, time, end - DAY);
    const length = 1.03 * (end - from);
    step = STEPS.find((size) => length / size <= 140) ?? DAY * Math.ceil(length / 140 / DAY);
    bins = Math.ceil(length / step) + 1;
  }
  from = Math.floor(from / step) * step;
  return { span, from, to: from + step * bins, step, bins };
}

const across = ({ from, to }, time) => `${clamp((100 * (time - from)) / (to - from), 0, 100)}%`;

function lengthText(seconds) {
  const [size, name] =
    seconds >= DAY ? [DAY, "day"] : seconds >= HOUR ? [HOUR, "hour"] : [MINUTE, "minute"];
  const format = { style: "unit", unit: name, unitDisplay: "long" };
  return (seconds / size).toLocaleString(LOCALE, format).replace(/^1\s/, "");
}

// Labels at round times of the chosen zone, no more than `most` of them.
function ticks(range, most) {
  const least = (range.to - range.from) / most;
  const start = clock.wall(range.from);
  const hours = [1, 2, 3, 6, 12, 24, 48, 96, 168, 336].find((size) => size * HOUR >= least);
  const months =
    [1, 2, 3, 6, 12, 24, 60, 120, 240, 600].find((size) => size * 30.5 * DAY >= least) ?? 24000;
  const nth = (at) =>
    hours
      ? new Date((Math.floor(start / (hours * HOUR * 1000)) + at) * hours * HOUR * 1000)
      : new Date(
          Date.UTC(
            2000,
            (Math.floor((12 * (start.getUTCFullYear() - 2000) + start.getUTCMonth()) / months) +
              at) *
              months,
          ),
        );
  const found = [];
  for (let at = 1; at <= most + 1; at++) {
    const wall = nth(at);
    const time = clock.fromWall(wall / 1000);
    const share = (time - range.from) / (range.to - range.from);
    const month = MONTHS[wall.getUTCMonth()];
    const label = wall.getUTCHours()
      ? wall.toISOString().slice(11, 16)
      : hours
        ? word("time.date", { weekday: "", day: wall.getUTCDate(), month }).trim()
        : `${months < 12 ? `${month} ` : ""}${wall.getUTCFullYear()}`;
    if (share > 0.3 / most && share < 1 - 0.3 / most)
      found.push(made("span", { style: { left: across(range, time) } }, label));
  }
  return found;
}

const timebar = {
  showRange(range) {
    Object.assign(byId("slider"), { min: range.from, max: range.to - 1 });
    byId("span").value = range.span;
    byId("ticks").replaceChildren(
      ...ticks(range, Math.max(3, Math.floor(byId("ticks").clientWidth / 75))),
    );
  },

  showTime(range, time, isNow) {
    byId("slider").value = time;
    byId("slider").setAttribute("aria-valuetext", clock.text(time));
    byId("cursor").style.left = across(range, time);
    byId("future").style.left = across(range, clock.now());
    byId("now").setAttribute("aria-pressed", isNow);
    say("zone-name", clock.name(time));
    if (!byId("time").dataset.typing)
      byId("time").value = isNow ? clock.plain(time) : clock.exact(time);
  },

  // Each bin's bars, with the highest at the foot, where a small number can still be seen.
  showCounts(range, counts, where) {
    const sum = (values) => values.reduce((total, value) => total + value, 0);
    const most = Math.max(0, ...counts.map(sum));
    const bars = counts.flatMap((ranks, bin) => {
      let y = 100;
      return GRADES.map((grade, at) => {
        const count = ranks[GRADES.length - 1 - at];
        if (!count) return null;
        const height = Math.max(3, (92 * count) / most);
        return made("svg:rect", {
          x: bin + 0.08,
          width: 0.84,
          y: (y -= height),
          height,
          [GRADE_ATTRIBUTE]: grade,
        });
      });
    });
    byId("bars").setAttribute("viewBox", `0 0 ${range.bins} 100`);
    byId("bars").replaceChildren(...bars.filter(Boolean));
    say(
      "scale",
      most
        ? word("timebar.most", { where, number: most, length: lengthText(range.step) })
        : word("timebar.none", { where }),
    );
  },

  showNoCounts(why) {
    byId("bars").replaceChildren();
    say("scale", why);
  },
};
