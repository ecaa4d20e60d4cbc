// Our own words, in the reader's language. CATALOGUES comes from common/words, by web/wording.py.
/* global CATALOGUES */

const wordsLanguage = (chosen) =>
  wantedLanguages(chosen)
    .map((tag) => tag.split("-")[0])
    .find((tag) => Object.hasOwn(CATALOGUES, tag));

const LANGUAGE = wordsLanguage(address.read().lang);
const WORDS = CATALOGUES[LANGUAGE];
// With the reader's region, which decides how numbers and time zones are written.
const LOCALE = navigator.languages.find(isUsableLocale) ?? LANGUAGE;

function isUsableLocale(tag) {
  try {
    return new Intl.Locale(tag).language === LANGUAGE;
  } catch {
    return false;
  }
}

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function word(key, values = {}) {
  return WORDS[key].replace(/\{([\w-]+)\}/g, (_, name) =>
    typeof values[name] === "number" ? number(values[name]) : values[name],
  );
}

const plural = (key, size, values) =>
  word(`${key}-${size === 1 ? "one" : "many"}`, { ...values, number: size });

const coded = (value) => WORDS[`value.${value}`] ?? value;
const townName = (name) => WORDS[`town.${name}`] ?? name;

function wordsIn(section, catalogue = WORDS) {
  return Object.fromEntries(
    Object.entries(catalogue)
      .filter(([key]) => key.startsWith(`${section}.`))
      .map(([key, text]) => [key.slice(section.length + 1), text]),
  );
}

// For text that was written in English with no key, as cap.xsl and the feeds have it too.
function fromEnglish(section, text) {
  const found = Object.entries(wordsIn(section, CATALOGUES.en)).find(([, own]) => own === text);
  return found && WORDS[`${section}.${found[0]}`];
}

// query/titles.py puts marks such as "Exercise: " before a headline.
function translatedTitle(title) {
  const [, first, rest] = /^([A-Z][a-z ]+): (.*)$/s.exec(title) ?? [];
  const isDrill = ["Exercise", "Test", "System", "Draft"].includes(first);
  const mark = first && (isDrill ? coded(first) : fromEnglish("mark", first));
  return mark ? `${mark}: ${translatedTitle(rest)}` : title;
}

function troubleText({ code }) {
  if (typeof code !== "string") return word("map.unreachable");
  return word(["busy", "too-slow"].includes(code) ? `map.${code}` : "map.failed");
}

function translatePage() {
  document.documentElement.lang = LANGUAGE;
  for (const element of document.querySelectorAll("[data-say]")) {
    const slots = new Map([...element.children].map((child) => [child.dataset.slot, child]));
    const pieces = WORDS[element.dataset.say].split(/\{([\w-]+)\}/);
    if (element.matches("option, .capital > *")) pieces[0] = capital(pieces[0]);
    element.replaceChildren(...pieces.map((piece, at) => (at % 2 ? slots.get(piece) : piece)));
  }
  for (const name of ["aria-label", "title", "placeholder"]) {
    for (const element of document.querySelectorAll(`[data-say-${name}]`))
      element.setAttribute(name, WORDS[element.getAttribute(`data-say-${name}`)]);
  }
}

// One entry for each language, whatever its region. A script, as in zh-Hant, is kept.
function mergedLanguage(tag) {
  const [language, script] = tag.toLowerCase().replaceAll("_", "-").split("-");
  return primary(language) + (/^[a-z]{4}$/.test(script ?? "") ? `-${script}` : "");
}

settings.labels = wordsIn("state");
settings.troubles = wordsIn("trouble");
for (const level of Object.keys(settings.levels))
  settings.levels[level] = capital(word(`level.${level}`));
translatePage();
