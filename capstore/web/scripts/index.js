// The map's page: it keeps the choices, asks the source, and has the answers shown.

const POLL_SECONDS = 3;
const FRAME_SECONDS = 0.25;

class Index {
  constructor() {
    this.source = settings.served ? serverSource() : pageSource();
    this.drawing = new Drawing({}, (place) => this.choose({ place: placeText(place), name: "" }));
    this.results = new Results(this.drawing, (time) => this.choose({ t: address.time(time) }));
    this.menus = new Menus();
    this.hazards = new HazardFilter((hazard) => this.choose({ hazard }));
    this.places = new PlaceSearch(this);
    this.menus.learn(this.source.all);
    this.asAt = Date.parse(byId("as-at")?.dateTime) / 1000;
    this.loadCurrent = oneAtATime(() => this.askCurrent());
    this.loadPast = oneAtATime(() => this.askPast());
    this.take(address.read());
  }

  async start() {
    while (!(this.overview = await this.attempt(() => this.source.overview()))) {
      this.showNotice();
      await pause(POLL_SECONDS);
    }
    const { ended } = this.overview;
    // Null stands for now. Once on now, the map never goes back by itself to what has ended.
    this.opening = settings.fixed ? this.asAt : ended && ended - 1;
    if (!this.goToView()) await this.fit();
    connectControls(this);
    this.refresh();
    setInterval(() => this.show(), 1000);
    for (;;) {
      await pause(POLL_SECONDS);
      if (!document.hidden) await this.poll();
    }
  }

  async poll() {
    if (settings.served && this.opening !== null) {
      this.overview = (await this.attempt(() => this.source.overview())) ?? this.overview;
      if (!this.overview.ended) {
        this.opening = null;
        if (!this.choices.t && !this.choices.map) await this.fit();
        return this.refresh();
      }
    }
    if (settings.served || this.chosenTime() === null) await this.loadCurrent();
    this.loadPast();
  }

  take(choices) {
    this.choices = {
      ...choices,
      level: Object.hasOwn(settings.levels, choices.level) ? choices.level : "",
      severity: SEVERITIES.includes(choices.severity) ? choices.severity : "",
      hazard: Object.hasOwn(HAZARD_ICONS, choices.hazard) ? choices.hazard : "",
    };
    clock.use(choices.tz, clock.own, settings.zone);
    this.place = readPlace(choices.place);
    this.languages = wantedLanguages(choices.lang);
  }

  // A step is something that Back should undo. A passing change isn't written down at all.
  choose(changes, how = "step") {
    this.take({ ...this.choices, ...changes });
    if (how !== "passing") {
      this.playing = null;
      address.write(this.choices, how === "step");
    }
    this.results.rewind();
    return this.refresh();
  }

  chosenTime() {
    return this.choices.t === "now" ? null : (clock.read(this.choices.t) ?? this.opening);
  }

  time() {
    return this.chosenTime() ?? Math.floor(clock.now());
  }

  span() {
    if (this.choices.span === "all" || Object.hasOwn(SPANS, this.choices.span))
      return this.choices.span;
    const { quick_since: since, latest } = this.overview;
    return since
      ? (Object.keys(SPANS).findLast((name) => SPANS[name][0] * SPANS[name][1] <= latest - since) ??
          "day")
      : "all";
  }

  // A search looks everywhere, and not only in view.
  which() {
    const { q, level, severity, hazard, event } = this.choices;
    return {
      q: q.trim(),
      level,
      severity,
      hazard,
      event,
      box: q.trim() ? null : this.drawing.box(),
      place: this.place,
    };
  }

  how() {
    const { lang, tz } = this.choices;
    const where = this.place ? "here" : this.choices.q.trim() ? "with-words" : "in-view";
    const isNow = this.chosenTime() === null;
    return {
      time: this.time(),
      isNow,
      languages: this.languages,
      link: address.text({ lang, tz }),
      where: word(`list.${where}`),
      hasPlace: !!this.place,
      hasBox: where === "in-view",
      hasName: !!(this.place && this.choices.name),
    };
  }

  // Null if it failed, which the notice then tells of.
  async attempt(question) {
    try {
      const answer = await question();
      [this.trouble, this.heard] = [null, clock.now()];
      return answer;
    } catch (error) {
      if (!settings.served) throw error;
      this.trouble = troubleText(error);
      return null;
    }
  }

  async askCurrent() {
    const which = { ...this.which(), zoom: Math.ceil(this.drawing.map.getZoom()) };
    const time = this.chosenTime();
    const [question, how] = [this.question(), this.how()];
    const answer = await this.attempt(async () => {
      const asked = [{ ...which, place: null }, ...(which.place ? [which] : [])];
      const [view, here] = await Promise.all(asked.map((each) => this.source.current(each, time)));
      // These may apply wherever the reader looks.
      const isEmpty = which.box && !view.inForce && view.everywhere;
      const anywhere = { ...which, box: null, place: null, zoom: 0, unplaced: true };
      const unplaced = here || isEmpty ? await this.source.current(anywhere, time) : null;
      return { view, here, unplaced };
    });
    // What is known stays up while the server is away, but never as the answer to another question.
    if (answer || question !== this.answered?.question)
      this.answered = { question, answer, how, time };
    if (answer) this.menus.learn(answer.view.alerts);
    this.drawing.credit(answer?.view.credits);
    this.menus.show(this.choices, this.languages);
    this.hazards.show(answer?.view.alerts ?? [], this.choices.hazard);
    this.show();
  }

  question() {
    return JSON.stringify([{ ...this.which(), box: null }, this.chosenTime()]);
  }

  async askPast() {
    const [which, range, how] = [this.which(), this.range, this.how()];
    const wanted = byId("history").open || how.hasPlace;
    const current = this.answered?.answer?.view;
    const news = how.isNow && [current?.tag, current?.total, current?.inForce];
    const asked = JSON.stringify([which, range, wanted, how.link, news]);
    if (asked === this.pastAsked || this.trouble) return;
    this.pastAsked = asked;
    const failed = (error) => {
      if (error.code !== "too-slow") this.pastAsked = null;
      return { why: word(error.code === "too-slow" ? "timebar.too-many" : "map.not-known") };
    };
    const [bars, past] = await Promise.all([
      this.source.histogram(which, range).catch(failed),
      wanted ? this.source.history(which, range).catch(failed) : { why: word("map.loading") },
    ]);
    if (range !== this.range) return;
    if (bars.counts) timebar.showCounts(range, bars.counts, how.where);
    else timebar.showNoCounts(bars.why);
    this.menus.learn(past.alerts ?? []);
    this.results.showHistory(past, range, how);
  }

  refresh() {
    // The page is put into words once, as it loads.
    if (wordsLanguage(this.choices.lang) !== LANGUAGE) return location.reload();
    showChoices(this);
    this.places.offer(this.choices.q.trim());
    byId("results").setAttribute("aria-busy", true);
    this.showTime(true);
    this.show();
    this.loadPast();
    return this.loadCurrent();
  }

  showTime(relabel) {
    const time = this.time();
    const fits =
      this.range?.span === this.span() && time >= this.range.from && time < this.range.to;
    if (!fits) {
      this.range = rangeAround(this.span(), time, this.overview, this.playing ? 0.05 : 0.8);
      this.results.showHistory({ why: word("map.loading") }, this.range, this.how());
      timebar.showNoCounts(word("timebar.counting"));
      this.pastAsked = null;
    }
    if (relabel || !fits) timebar.showRange(this.range);
    timebar.showTime(this.range, time, this.chosenTime() === null);
    byId("lane-cursor").style.left = across(this.range, time);
  }

  // Also each second, so that an alert goes when it ends, whether or not the server answers.
  show() {
    this.showTime();
    this.showNotice();
    if (!this.answered) return;
    const { question, answer, how, time } = this.answered;
    // "Nothing in force" must not stay up as if it answered the next question.
    const isStale = question !== this.question();
    const advice = isStale ? word("map.loading") : this.places.advice();
    this.results.showCurrent(answer, { ...how, time: time ?? clock.now() }, advice);
    byId("results").setAttribute("aria-busy", isStale);
  }

  showNotice() {
    const time = this.overview && this.time();
    const isNow = !this.overview || this.chosenTime() === null;
    const since = this.heard ? ` ${word("map.last-heard", { time: clock.text(this.heard) })}` : "";
    const late = this.answered?.answer?.view.troubles
      ?.map((kind) => settings.troubles[kind])
      .join(" ");
    say("trouble", this.trouble ? `${this.trouble}${since} ${word("map.trying")}` : late || "");
    const notes = [
      !isNow &&
        word(`map.showing-${time < clock.now() ? "past" : "future"}`, { time: clock.text(time) }),
      !isNow &&
        !settings.fixed &&
        clock.read(this.choices.t) === null &&
        word(settings.served ? "map.none-since" : "map.none-since-on-site"),
      data.partial &&
        (settings.fixed ? time !== this.asAt : !isNow && time < this.asAt) &&
        word("map.partial", { time: clock.text(this.asAt) }),
    ];
    say("notice", notes.filter(Boolean).join(" "));
    if (settings.served)
      say(
        "status",
        this.trouble
          ? word("map.no-contact")
          : isNow
            ? word("map.live", { time: clock.text(clock.now()) })
            : word("map.as-at", { time: clock.text(time) }),
      );
    document.body.dataset.mode = this.trouble ? "lost" : isNow ? "live" : "then";
  }

  goToView() {
    const view = this.choices.map.split("/").map(parseFloat);
    if (view.length !== 3 || !view.every(Number.isFinite)) return false;
    this.quietly(() =>
      this.drawing.map.setView([clamp(view[1], -85, 85), clamp(view[2], -720, 720)], view[0], {
        animate: false,
      }),
    );
    return true;
  }

  // Moves of the map that the reader did not make stay out of the address.
  quietly(move) {
    this.moving = true;
    move();
    this.moving = false;
  }

  async fit() {
    const { q, level, severity, hazard, event } = this.choices;
    const which = { q: q.trim(), level, severity, hazard, event, zoom: 4 };
    const found = await this.attempt(() => this.source.current(which, this.chosenTime()));
    // A place was chosen meanwhile, or other words were typed.
    if (q !== this.choices.q && this.drawing.map.getZoom() !== undefined) return;
    const { drawing } = this;
    const current = boxesOf(found?.alerts ?? []);
    const wide = this.overview.box ? [this.overview.box] : boxesOf(this.source.all);
    // The last alert of an archive is a poor guide to where the others are.
    const archive = !this.choices.t && !settings.fixed && this.opening !== null;
    this.quietly(() => {
      const isSet = drawing.map.getZoom() !== undefined;
      if (this.place) drawing.map.setView(this.place, 6, { animate: false });
      else if (archive && !isSet && !q) drawing.fit([...wide, ...current], 9);
      else drawing.fit(current.length || isSet ? current : wide, 9);
      if (drawing.map.getZoom() === undefined)
        drawing.map.fitBounds([
          [-50, -160],
          [70, 170],
        ]);
    });
  }

  async play() {
    const run = (this.playing = {});
    const end = () => this.overview.ended ?? clock.now();
    let time =
      this.time() >= end() - this.range.step
        ? Math.max(this.range.from, this.overview.first ?? 0)
        : this.time();
    history.pushState(null, "");
    while (this.playing === run && time < end() && !this.trouble) {
      await Promise.all([this.choose({ t: address.time(time) }, "passing"), pause(FRAME_SECONDS)]);
      time += this.range.step / 3;
    }
    if (this.playing === run)
      this.choose(
        this.trouble ? {} : { t: end() > clock.now() - 1 ? "now" : address.time(end() - 1) },
        "same",
      );
  }
}
