// An alert's own page, and the start of either page.

function startAlertPage() {
  const choices = address.read();
  const [alert] = linked(data);
  const asAt = Date.parse(byId("as-at").dateTime) / 1000;
  const written = byId("data").textContent;
  const time = () => (settings.fixed ? asAt : Math.max(asAt, clock.now()));
  const view = () => viewOf(alert, time(), wantedLanguages(choices.lang));
  const { lead, state: firstState } = viewOf(alert, asAt, wantedLanguages(choices.lang));
  if (settings.served) clock.skew = asAt - Date.now() / 1000;
  clock.use(choices.tz, clock.own, settings.zone);
  clock.rewrite();
  tidyBody();
  showLanguage(lead.info);
  document.querySelector(".lead").prepend(hazardSign(lead.info));
  document.querySelector(".lead .state").before(hazardNames(lead.info));
  const kept = { lang: choices.lang, tz: choices.tz };
  for (const link of document.querySelectorAll(".chain a, .home")) link.href += address.text(kept);

  const drawing =
    byId("map") && new Drawing({ scrollWheelZoom: false, dragging: !L.Browser.mobile });
  drawing?.fit(boxesOf([alert]), 10);
  if (drawing && everInForce(lead)) {
    const t = firstState === "active" && !settings.fixed ? "now" : address.time(lead.from);
    byId("on-map").href += address.text({ ...kept, t, map: viewText(drawing.map) });
    byId("on-map").hidden = false;
  }

  function keepTime() {
    const { state } = view();
    drawing?.show([alert], time());
    if (state === firstState) return;
    const badge = document.querySelector(".state");
    badge.dataset.state = alert.status === "Actual" ? state : "";
    badge.textContent = stateLabel(state, alert.status, true);
    badge.closest(".card").classList.toggle("ended", !isCurrent(state));
    const inForce = isCurrent(state) ? "reason.active" : "page.was-in-force";
    const [start, end] = [view().lead.from, view().lead.until].map(clock.text);
    const values = { start, end, status: coded(alert.status) };
    say("reason", word(alert.status === "Actual" ? inForce : "reason.drill", values));
  }

  // Only the server can tell of a Cancel.
  async function watch() {
    while (isCurrent(view().state)) {
      await pause(POLL_SECONDS);
      if (document.hidden) continue;
      try {
        const reply = await fetch(location.pathname, { signal: AbortSignal.timeout(12000) });
        if (!reply.ok && reply.status !== 404) throw new Error();
        if (!(await reply.text()).includes(written)) return location.reload();
        say("trouble", "");
      } catch {
        say("trouble", word("page.unreachable"));
      }
    }
  }

  keepTime();
  setInterval(keepTime, 1000);
  if (settings.served) watch();
}

// The reader's language comes first, and the others follow.
function showLanguage({ language, title }) {
  const heading = document.querySelector("h1");
  if (language && heading.lang !== language)
    Object.assign(heading, { textContent: title, lang: language });
  else heading.textContent = translatedTitle(heading.textContent);
  document.title = `${cut(heading.textContent, 120)} · ${byId("site-title").textContent}`;
  const panels = [...document.querySelectorAll(".info")];
  document
    .querySelector(".languages")
    ?.after(...panels.filter((panel) => panel.firstElementChild.lang.toLowerCase() === language));
  const first = document.querySelector(".info h2");
  first?.classList.toggle("repeated", first.textContent === heading.textContent);
  for (const link of document.querySelectorAll(".languages a")) {
    link.textContent = languageName(link.textContent);
    // Following the link would wipe the choices from the address.
    link.addEventListener("click", (event) => {
      event.preventDefault();
      const panel = Object.assign(byId(link.hash.slice(1)), { tabIndex: -1 });
      panel.scrollIntoView();
      panel.focus();
    });
  }
}

if (document.body.classList.contains("index")) {
  document.title = byId("site-title").textContent;
  new Index().start();
} else startAlertPage();
