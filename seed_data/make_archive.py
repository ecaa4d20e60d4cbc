"""Write a year of made-up warnings to archive.zip, and three made-up counties to counties.geojson.

No alert here was ever issued. The same files come out each time. docs/archive.md uses them.
"""

import json
import random
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

SENDER = "made-up@example.org"
# West, south, east and north.
COUNTIES = {"Coast": (5, 60, 7, 62), "Fjords": (7, 60, 9, 62), "Inland": (9, 60, 11, 62)}
# Each event's months, and the counties that get it.
SEASONS = {
    "Gale": ((1, 2, 3, 10, 11, 12), ("Coast", "Coast", "Fjords")),
    "Heavy rain": ((4, 5, 8, 9, 10, 11), ("Coast", "Fjords")),
    "Heavy snow": ((1, 2, 12), ("Fjords", "Inland")),
    "Forest fire danger": ((6, 7), ("Inland",)),
}
ALERT = """<?xml version="1.0" encoding="UTF-8"?>
<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2">
  <identifier>{identifier}</identifier>
  <sender>{sender}</sender>
  <sent>{sent}</sent>
  <status>Actual</status>
  <msgType>{kind}</msgType>
  <scope>Public</scope>
  <note>Made up for capstore's manual.</note>
  <references>{references}</references>
  <info>
    <category>Met</category>
    <event>{event}</event>
    <urgency>Future</urgency>
    <severity>{severity}</severity>
    <certainty>Likely</certainty>
    <onset>{onset}</onset>
    <expires>{expires}</expires>
    <area>
      <areaDesc>{county}</areaDesc>
      <polygon>{polygon}</polygon>
    </area>
  </info>
</alert>
"""


def ring(county):
    west, south, east, north = COUNTIES[county]
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


def warning(name, event, county, sent, lead_hours, severities, *, is_open=False):
    """A message for each severity, six hours apart. Each updates the one before."""
    onset, references = sent + timedelta(hours=lead_hours), ""
    points = ring(county)[:-1] if is_open else ring(county)
    for number, severity in enumerate(severities, 1):
        identifier = f"{name}-{number}"
        text = ALERT.format(
            identifier=identifier,
            sender=SENDER,
            sent=sent.isoformat(),
            kind="Update" if references else "Alert",
            references=references,
            event=event,
            severity=severity,
            onset=onset.isoformat(),
            expires=(onset + timedelta(hours=20)).isoformat(),
            county=county,
            polygon=" ".join(f"{lat},{lon}" for lon, lat in points),
        )
        yield f"{identifier}.xml", text.replace("  <references></references>\n", "")
        references = f"{SENDER},{identifier},{sent.isoformat()}"
        sent += timedelta(hours=6)


def year():
    chance = random.Random(2025)
    for number in range(1, 81):
        sent = datetime(2025, 1, 2, tzinfo=UTC) + timedelta(hours=chance.randrange(358 * 24))
        event = chance.choice([name for name, (on, _) in SEASONS.items() if sent.month in on])
        county, lead = chance.choice(SEASONS[event][1]), chance.choice([3, 9, 9, 15, 18, 30])
        severities = ["Moderate"] * chance.randint(1, 2) + ["Severe"] * (chance.random() < 0.1)
        # A few polygons are left open, as happens in real archives.
        yield from warning(
            f"w{number:02}", event, county, sent, lead, severities, is_open=number % 40 == 0
        )
    storm = datetime(2025, 11, 10, 9, tzinfo=UTC)
    yield from warning("storm", "Gale", "Coast", storm, 40, ["Moderate", "Severe", "Extreme"])
    yield from warning("deluge", "Heavy rain", "Fjords", storm, 46, ["Moderate", "Severe"])


def main():
    with zipfile.ZipFile("archive.zip", "w") as archive:
        for name, text in year():
            archive.writestr(name, text)
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [ring(name)]},
        }
        for name in COUNTIES
    ]
    counties = json.dumps({"type": "FeatureCollection", "features": features})
    Path("counties.geojson").write_text(counties, encoding="utf-8")
    print("Wrote archive.zip and counties.geojson.")


if __name__ == "__main__":
    main()
