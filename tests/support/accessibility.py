"""axe-core, and a check that a page has no word of ours in the wrong language."""

import re
import shutil
import subprocess

from capstore.common.words import catalogue
from tests.support.places import need

AXE = "axe-core@4.14.1"
# Names that are the same in every language, and the zones' abbreviations.
NAMES = "Atom RSS OGC API GeoJSON Leaflet GSHHG LGPL GeoNames CC BY UTC MEZ MESZ km"
# All that a page can show or read out, hidden or not, but for the menus that the browser words.
_TEXT = """() => {
    const page = document.documentElement.cloneNode(true);
    const foreign = "script, noscript, [translate=no], #tz option, #lang option:not([value=''])";
    for (const element of page.querySelectorAll(foreign)) element.remove();
    const found = [];
    const texts = document.createTreeWalker(page, NodeFilter.SHOW_TEXT);
    while (texts.nextNode()) found.push(texts.currentNode.data);
    for (const element of page.querySelectorAll("*"))
        for (const name of ["aria-label", "aria-valuetext", "title", "placeholder", "alt"])
            found.push(element.getAttribute(name) ?? "");
    return found.join(" ");
}"""


def install_axe(folder):
    """Gives its script."""
    need(npm := shutil.which("npm"), "npm is not installed")
    options = ["--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"]
    done = subprocess.run([npm, "install", "--prefix", folder, *options, AXE], capture_output=True)
    need(done.returncode == 0, f"npm could not install {AXE}: {done.stderr[-300:]}")
    return (folder / "node_modules/axe-core/axe.min.js").read_text(encoding="utf-8")


def violations(page, axe):
    if not page.evaluate("'axe' in window"):
        page.evaluate(axe)
    # It would fetch the style sheets again, which a page on disk may not do.
    options = {"resultTypes": ["violations"], "preload": False}
    found = page.evaluate("options => axe.run(options).then(all => all.violations)", options)
    return [(rule["id"], node["html"]) for rule in found for node in rule["nodes"]]


def words_in(text):
    return set(re.findall(r"[^\W\d_]{2,}", text.lower()))


def stray_words(page, language, *others):
    """Those that are neither in that language's catalogue nor in the other texts.

    It lists what may be there, and so also finds English that never went into the catalogue.
    """
    own = re.sub(r"\{.*?\}", " ", " ".join(catalogue([language]).words.values()))
    return words_in(page.evaluate(_TEXT)) - words_in(" ".join([own, NAMES, *others]))
