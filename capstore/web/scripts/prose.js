// An alert's text, as its page shows it.
/* global CATALOGUES */

// The US National Weather Service breaks its lines at 69 characters, or a few less.
const WRAP_WIDTH = { least: 50, most: 80 };
const LIST_ITEM = /^\s*(?:[*•·–-]\s|\d+[.)]\s|[A-Z][A-Z /]*[A-Z](?:\.\.\.|:)|\.[A-Z]|&&|\$\$)/;

// Joins the lines that a fixed width broke. Paragraphs, lists, headings and tables stay.
function unwrapped(text) {
  const lines = text.split(/\r\n?|\n/).map((line) => line.trimEnd());
  const isLink = (line) => !/\s/.test(line.trim());
  const width = lines.reduce((most, line) => Math.max(most, isLink(line) ? 0 : line.length), 0);
  if (width < WRAP_WIDTH.least || width > WRAP_WIDTH.most) return text;
  const isTable = (line) => /[^\s.] {3,}\S|\t\S.*\t|^\s*[-=_]{4,}$/.test(line);
  const goesOn = (line, next) => {
    if (!line || !next || LIST_ITEM.test(next) || isTable(line) || isTable(next)) return false;
    // The next word would not have fitted. NWS drops a bullet's indent, which leaves it shorter.
    const room = width - line.length - next.trim().split(" ")[0].length;
    return room < (/[.!?:]$/.test(line) ? 3 : 12) || (/^\s*\p{Ll}/u.test(next) && line.length > 35);
  };
  return lines
    .map((line, at) => {
      if (at && goesOn(lines[at - 1], line)) return ` ${line.trimStart()}`;
      return at ? `\n${line}` : line;
    })
    .join("");
}

// web/body.py writes what cap.xsl does, which is English.
function translateBody() {
  const english = wordsIn("element", CATALOGUES.en);
  const withCodes = "status msgType scope category responseType urgency severity certainty"
    .split(" ")
    .map((name) => english[name]);
  for (const term of document.querySelectorAll(".cap dt")) {
    const value = term.nextElementSibling.firstElementChild;
    if (withCodes.includes(term.textContent)) value.textContent = coded(value.textContent);
    term.textContent = fromEnglish("element", term.textContent) ?? term.textContent;
  }
  for (const summary of document.querySelectorAll(".cap summary"))
    summary.textContent = word("page.codes");
  document.querySelector(".cap > .panel:last-child > h2").textContent = word("page.about");
  document.querySelector(".languages")?.setAttribute("aria-label", word("page.languages"));
}

function tidyBody() {
  translateBody();
  for (const text of document.querySelectorAll(".description, .instruction"))
    text.textContent = unwrapped(text.textContent);
  for (const areas of document.querySelectorAll(".areas"))
    areas.textContent = distinct(areas.textContent.split(" · "))
      .filter((name) => name !== NO_AREA_NAME)
      .join(" · ");
  const seen = new Set();
  for (const link of document.querySelectorAll(".languages a")) {
    const language = mergedLanguage(link.textContent);
    link.hidden = seen.has(language);
    link.textContent = link.lang = language;
    seen.add(language);
  }
  if (seen.size === 1) document.querySelector(".languages").hidden = true;
  // What scrolls must be within the keyboard's reach.
  const reach = () => {
    for (const box of document.querySelectorAll(".areas, dd"))
      if (box.scrollHeight > box.clientHeight + 1) box.tabIndex = 0;
  };
  reach();
  document.addEventListener("toggle", reach, true);
}
