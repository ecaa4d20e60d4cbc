"""The world of docs/county.md, on loopback: a weather service, its boundaries and a phone."""

import re
from contextlib import contextmanager

import shapely

from tests.support import mirror
from tests.support.alerts import area, element, info, ref
from tests.support.checks import eventually
from tests.support.manual import PATIENCE, matches
from tests.support.running import soon
from tests.support.server import Hook, serving

SENDER = "made-up@example.org"
RENO = shapely.box(-98.47, 37.73, -97.70, 38.17)
CODES = [("SAME", "020155"), ("UGC", "KSZ067")]
TIME = re.compile(r"today \S+ CDT \(.*\)|Thu 14 May \S+ CDT")


def _feed(*alerts):
    entries = "".join(f"<entry><content>{text}</content></entry>" for text in alerts)
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{entries}</feed>'.encode()


def _alerts(sent):
    storm = info(
        event="Severe Thunderstorm Warning",
        headline="Made up: severe thunderstorm near Hutchinson",
        instruction="Move to an interior room on the lowest floor.",
        senderName="Example Weather Office",
        expires=soon(3600),
        area=area(
            areaDesc="Reno, KS", polygon="38,-98.2 38.17,-98.2 38.17,-97.8 38,-97.8 38,-98.2"
        ),
    )
    wind = info(
        event="Wind Advisory",
        severity="Moderate",
        expires=soon(6 * 3600),
        area=area(areaDesc="Reno", geocode=CODES),
    )
    return element("made-up-1", storm, sent=sent), element("made-up-2", wind, sent=sent)


@contextmanager
def scene(reader):
    sent, phone = soon(-60), Hook()
    phone.status = 200
    files = mirror.us_files(
        z_=[mirror.zone("KSZ067", RENO)], c_=[mirror.county("KS", "20155", RENO)]
    )
    service = {"/alerts/active*": _feed(*_alerts(sent)), "/alerts?*": _feed()}

    def edit(shown):
        """The reader's edit, and the test's own, so that nothing leaves this machine."""
        text = (path := reader.folder / "capstore.toml").read_text(encoding="utf-8")
        text = text.replace("# places =", "places =").replace("# within =", "within =")
        assert shown in text
        text = text.replace('# mirror = "boundaries"', f'mirror = "{boundaries.url}/"')
        text = text.replace("port = 8000", "port = 0")
        path.write_text(text.replace('interval = "2m"', 'interval = "1s"'), encoding="utf-8")

    def notice(shown):
        shown = TIME.sub("...", shown)

        def texts():
            return [f"{message['title']}\n{message['message']}" for message in phone]

        try:
            eventually(lambda: any(matches(shown, text) for text in texts()), PATIENCE)
        finally:
            print(*texts(), sep="\n\n")

    def cancel(shown):
        references = ref("made-up-1", sent)
        words = info(
            event="Severe Thunderstorm Warning",
            headline="Made up: the storm has weakened",
            expires=soon(3600),
        )
        service["/alerts?*"] = _feed(
            element("made-up-3", words, sent=soon(-1), msgType="Cancel", references=references)
        )
        notice(shown)

    with (
        serving(service) as weather,
        serving(mirror.routes(files)) as boundaries,
        serving({"/*": phone}) as push,
    ):
        reader.env["TZ"] = "America/Chicago"
        reader.events |= {"edit": edit, "notice": notice, "cancel": cancel}
        reader.stand_ins |= {
            "https://api.weather.gov": weather.url,
            "ntfys://ntfy.sh": push.url.replace("http", "ntfy"),
        }
        yield
