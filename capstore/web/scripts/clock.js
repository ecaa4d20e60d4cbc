// Times, as seconds since 1970, shown and typed in the one zone that the reader has chosen.

const clock = {
  // How far the server is ahead of this computer, whose own clock may be wrong.
  skew: 0,
  zone: "UTC",
  format: null,

  now: () => Date.now() / 1000 + clock.skew,

  // A browser that says UTC is most often hiding its zone, so the site's is the better guess.
  own: Intl.DateTimeFormat().resolvedOptions().timeZone?.replace(/^(Etc\/)?(UTC|GMT)$/, ""),

  use(...zones) {
    for (const timeZone of [...zones.filter(Boolean), "UTC"]) {
      try {
        const [long, short] = ["longOffset", "short"].map(
          (timeZoneName) => new Intl.DateTimeFormat("en-GB", { timeZone, timeZoneName }),
        );
        const local = new Intl.DateTimeFormat(LOCALE, { timeZone, timeZoneName: "short" });
        return void Object.assign(clock, { zone: timeZone, format: { long, short, local } });
      } catch {
        // Not a zone that this browser knows.
      }
    }
  },

  name(time, length = "short") {
    const names = (length === "short" ? ["local", "short"] : [length]).map((kind) => {
      const parts = clock.format[kind].formatToParts(time * 1000);
      return parts.find((part) => part.type === "timeZoneName").value.replace(/^GMT(?=.)/, "UTC");
    });
    return names.find((name) => !/\d/.test(name)) ?? names[0];
  },

  offset: (time) => offsetIn(clock.name(time, "long")),

  // A date whose UTC fields are what a clock on the wall shows.
  wall: (time) => new Date((time + clock.offset(time)) * 1000),

  fromWall(seconds) {
    return seconds - clock.offset(seconds - clock.offset(seconds));
  },

  plain: (time, length = 16) => clock.wall(time).toISOString().slice(0, length).replace("T", " "),
  hour: (time) => clock.plain(time).slice(11),
  text: (time) => `${clock.date(time)} ${clock.hour(time)} ${clock.name(time)}`,
  exact: (time) => clock.plain(time, time % MINUTE ? 19 : 16),

  date(time) {
    const wall = clock.wall(time);
    const isThisYear = wall.getUTCFullYear() === clock.wall(clock.now()).getUTCFullYear();
    return word(isThisYear ? "time.date" : "time.date-with-year", {
      weekday: word(`weekday.${wall.getUTCDay() || 7}`),
      day: wall.getUTCDate(),
      month: word(`month.${wall.getUTCMonth() + 1}`),
      year: String(wall.getUTCFullYear()),
    });
  },

  period(from, until) {
    if (clock.name(from) !== clock.name(until))
      return word("card.period", { start: clock.text(from), end: clock.text(until) });
    const sameDay = clock.plain(from, 10) === clock.plain(until, 10);
    return word("card.period", {
      start: `${clock.date(from)} ${clock.hour(from)}`,
      end: sameDay ? `${clock.hour(until)} ${clock.name(until)}` : clock.text(until),
    });
  },

  // Null if it is no time. An offset in the text comes before the chosen zone.
  read(text) {
    const date = /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)/.source;
    const time = /(?:[ T]+(\d\d?)(?:[:.](\d\d)(?::(\d\d)(?:\.\d+)?)?)?)?/.source;
    const zone = /\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?$/.source;
    const match = new RegExp(date + time + zone, "i").exec(text.trim());
    if (!match) return null;
    const [year, month, day, hour, minute, second] = match.slice(1, 7).map((part) => +(part ?? 0));
    const wall = new Date(Date.UTC(year, month - 1, day, hour, minute, second));
    const real = wall.getUTCMonth() === month - 1 && wall.getUTCDate() === day;
    if (!real || minute > 59 || second > 59 || year < 1000 || year > 9000) return null;
    return match[7] ? wall / 1000 - offsetIn(match[7]) : clock.fromWall(wall / 1000);
  },

  // The times that a page was written with.
  rewrite() {
    for (const element of document.querySelectorAll("time[datetime]")) {
      const time = Date.parse(element.dateTime) / 1000;
      if (/(Z|[+-]\d\d:\d\d)$/.test(element.dateTime) && time > -6e10 && time < 2.534e11) {
        element.textContent = clock.text(time);
      }
    }
  },
};

function offsetIn(text) {
  const [, sign, hours = 0, minutes = 0] = /([+−-])(\d\d?):?(\d\d)?/.exec(text) ?? [];
  return (sign === "+" ? 1 : -1) * (hours * HOUR + minutes * MINUTE);
}
