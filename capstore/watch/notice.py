"""A watch's message in words, for a person with a phone.

What matters most comes first, because many services cut the end off. A message that 0.2.0 left
waiting has few of today's keys, so only the released ones are counted on.
"""

import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, tzinfo
from typing import Any, Literal, NamedTuple

from capstore.common import languages
from capstore.common.levels import LEVEL_OF_SEVERITY, LEVELS
from capstore.common.text import one_line, printable
from capstore.common.words import WordCatalogue
from capstore.watch.prose import TimeWriter, shorten, unwrap

Data = Mapping[str, Any]
# apprise's types of notification.
Kind = Literal["info", "success", "warning", "failure"]

_KINDS: dict[str, Kind] = {
    "yellow": "warning",
    "orange": "warning",
    "red": "failure",
    "violet": "failure",
}
# In bytes. With the lines that capstore adds they stay under _MOST_TEXT.
_ROOM = {"instruction": 3000, "description": 1200, "note": 600, "headline": 300, "area_desc": 200}
_PLACES_ROOM, _LINK_ROOM, _NAME_ROOM, _TITLE_PLACES_ROOM = 10_000, 800, 100, 60
_MOST_TITLE, _MOST_TEXT = 500, 19_000
_MOST_OTHERS = 4
_SHORT_HEADLINE = 60
# After these the warning may well go on, so the notice repeats what is known of it.
_IN_DOUBT = ("lost-contact", "removed")
# After these another warning holds, and the title is about that one.
_SUCCEEDED = ("upgraded-to", "lowered-to", "replaced-by")
# What issuers write in a field that they have nothing for. The last is DWD's name for a polygon.
_FILLERS = ("not applicable", "n/a", "-", "polygonal event area")
# In a chat these would call on everyone in the room. A zero-width space keeps them text.
_MENTION = re.compile(r"(?<!\w)@(?=(everyone|here|channel|all|room)\b)")


class Notice(NamedTuple):
    title: str
    text: str
    kind: Kind


def write(
    message: Data, zone: tzinfo | None, language: WordCatalogue, now: datetime | None = None
) -> Notice:
    """With no zone, times have the issuer's offset. "Today" is the day of `now`, the delivery."""
    now = now or datetime.now(UTC)
    if message["change"] == "test":
        title, text, kind = _test_notice(message, zone, language, now)
    elif "subject" in message:
        # From the monitor, about capstore itself.
        title, text = one_line(message["subject"]), printable(message["text"])
        kind = "warning" if message["change"] == "trouble" else "info"
    else:
        writer = _NoticeWriter(message, zone, language, now)
        title, text, kind = writer.title(), writer.text(), writer.kind()
    title, text = (_MENTION.sub("@\u200b", each) for each in (title, text))
    return Notice(shorten(title, _MOST_TITLE), shorten(text, _MOST_TEXT), kind)


def _test_notice(message: Data, zone: tzinfo | None, words: WordCatalogue, now: datetime) -> Notice:
    """It gives the time, so that the reader can check the watch's zone as well as its language."""
    time = TimeWriter(words, zone or UTC, now).near(now)
    text = words.say("trial.text", watch=one_line(message["watch"]), time=time)
    return Notice(words.say("trial.title"), text, "info")


class _NoticeWriter:
    def __init__(
        self, message: Data, zone: tzinfo | None, words: WordCatalogue, now: datetime
    ) -> None:
        self._message, self._words, self._say, self._now = message, words, words.say, now
        self._alert: Data = message["alert"]
        self._times = TimeWriter(words, zone or _time(self._alert, "sent").tzinfo or UTC, now)
        self._places = [one_line(name) for name in message.get("places") or ()]
        names = one_line(self._alert["area_desc"] or "").split("; ")
        self._area = "; ".join(name for name in names if _plain(name) not in _FILLERS)
        self._ended_by: Data = message.get("ended_by") or {}
        self._ending = self._ending_key() if message["change"] == "ended" else None
        self._is_late = not self._ending and _time(self._alert, "ends_at") <= now
        # The keys that were shortened, by the outbox or here.
        self._cut = [key.rpartition(".")[2] for key in message.get("cut") or ()]

    def _ending_key(self) -> str:
        """The key of its words in the catalogue."""
        why = self._message.get("why") or self._message.get("reason")
        if why == "upgraded" and self._ended_by.get("event"):
            # The message that only announces an upgrade bears the old warning's name.
            is_new = self._ended_by["event"] != self._alert["event"]
            if is_new or _rank(self._ended_by) > _rank(self._alert):
                return "upgraded-to"
        if why == "superseded" and self._ended_by.get("level"):
            # Still a warning, but one that the filters leave out.
            return "lowered-to" if _rank(self._ended_by) < _rank(self._alert) else "replaced-by"
        if why == "notice":
            return "superseded"
        return str(why) if f"ending.{why}" in self._words.words else "removed"

    def kind(self) -> Kind:
        if self._alert["status"] != "Actual":
            return "info"
        others = self._message.get("also") or []
        if self._ending in ("upgraded", "upgraded-to"):
            rank = max(_rank(self._alert), _rank(self._ended_by), LEVELS.index("yellow"))
            return _KINDS[LEVELS[rank]]
        if self._ending in _SUCCEEDED:
            return _KINDS.get(_level(self._ended_by), "info")
        if self._ending in (None, *_IN_DOUBT):
            return _KINDS.get(_level(self._alert), "info")
        return "success" if self._ending == "all_clear" and not others else "info"

    def title(self) -> str:
        key = self._ending or self._message["change"]
        if key == "updated":
            changes = self._message.get("changes") or ()
            key = next((each for each in ("raised", "lowered") if each in changes), key)
        subject = self._ended_by if key in _SUCCEEDED else self._alert
        title = _capital(self._say(f"title.{key}", **self._named(subject)))
        if self._message.get("unplaced"):
            title = self._say("title.unplaced", title=title)
        elif where := self._where():
            title = self._say("title.with-places", title=title, places=where)
        if self._is_late:
            title = self._say("title.late", title=title)
        return self._say(f"title.{self._drill()}", title=title) if self._drill() else title

    def text(self) -> str:
        news = [self._say(f"status.{self._drill()}")] if self._drill() else []
        news += self._ending_lines(self._ending) if self._ending else self._warning_lines()
        own = {**self._alert, **self._message}
        # A warning's instruction would contradict the message that ends it.
        said = own if self._ending in (None, *_IN_DOUBT) else self._ended_by
        blocks = [news, *self._others(), *self._issuers_words(said), [*self._whereabouts()]]
        blocks.append([*self._footer()])
        return "\n\n".join(filter(None, ("\n".join(filter(None, block)) for block in blocks)))

    def _drill(self) -> str | None:
        status = self._alert["status"]
        if status == "Actual":
            return None
        return str(status) if f"status.{status}" in self._words.words else "Test"

    def _named(self, warning: Data) -> dict[str, str]:
        """The values of {event} and {level}."""
        event = one_line(warning.get("event") or "") or self._hazards(warning)
        event = event or one_line(warning.get("headline") or "") or self._say("title.no-event")
        level = self._say(f"level.{_level(warning)}")
        return {"event": _capital(shorten(event, _NAME_ROOM)), "level": level}

    def _hazards(self, warning: Data) -> str:
        names = self._words.section("hazard")
        known = (x for x in warning.get("hazards") or () if x not in ("unknown", "other"))
        return ", ".join(names.get(hazard, hazard) for hazard in known)

    def _where(self) -> str:
        if self._places:
            return self._listed(_TITLE_PLACES_ROOM)
        return shorten(self._area, _TITLE_PLACES_ROOM)

    def _listed(self, room: int) -> str:
        """As many of the places as fit, and at least one."""
        count = size = 0
        for name in self._places:
            size += len(name.encode()) + 2
            count += size <= room or not count
        some = shorten(", ".join(self._places[:count]), room)
        more = len(self._places) - count
        return self._say("notice.more", some=some, number=more) if more else some

    def _period(self, warning: Data) -> Iterator[str]:
        start = _start(warning)
        yield self._say(
            "time.from" if start > self._now else "time.since", time=self._times.near(start)
        )
        # Some messages expire, to be renewed, before the weather that they warn of has begun.
        end = _time(warning, "ends_at")
        until = self._times.near(end, is_end=True)
        yield self._say("time.until" if end >= start else "time.no-end", time=until)

    def _warning_lines(self) -> Iterator[str]:
        if self._is_late:
            yield self._say("notice.late")
        yield from self._period(self._alert)
        if self._message["change"] == "updated" and "changes" in self._message:
            yield from self._changes(self._message["changes"], self._message.get("before") or {})
        if self._message.get("unplaced"):
            yield self._say("notice.unplaced")
        # The event's name says nothing to one who can't read its language.
        rank = languages.rank(self._alert["language"] or "en", self._words.tags)
        if rank == languages.NO_MATCH and (hazards := self._hazards(self._alert)):
            yield self._say("notice.hazards", hazards=hazards)

    def _changes(self, changes: list[str], before: Data) -> Iterator[str]:
        was, now = self._named(before), self._named(self._alert)
        for change in changes or ["none"]:
            if change in ("raised", "lowered"):
                if before and was["level"] != now["level"]:
                    yield self._say(f"change.{change}", before=was["level"], level=now["level"])
            elif change == "hazard":
                if name := was["event"] if was["event"] != now["event"] else self._hazards(before):
                    yield self._say("change.hazard", before=name) if before else ""
            elif change == "times":
                yield from [*self._moved_times(before)] or [self._say("change.times")]
            elif f"change.{change}" in self._words.words:
                yield self._say(f"change.{change}")

    def _moved_times(self, before: Data) -> Iterator[str]:
        if not before:
            return
        starts = _start(before), _start(self._alert)
        ends = _time(before, "ends_at"), _time(self._alert, "ends_at")
        for what, (was, now) in {"starts": starts, "ends": ends}.items():
            # Each Update of a warning that is under way starts anew, and that is no news.
            if was != now and (what == "ends" or max(starts) > self._now):
                key = f"change.{what}-{'later' if now > was else 'earlier'}"
                yield self._say(key, before=self._times.dated(was, is_end=what == "ends"))

    def _ending_lines(self, ending: str) -> Iterator[str]:
        end = _time(self._alert, "ends_at")
        values = self._named(self._alert) | {"time": self._times.near(end, is_end=True)}
        places = self._where() if self._places else self._say("ending.your-area")
        yield self._say(f"ending.{ending}", places=places, **values)
        if ending in (*_IN_DOUBT, "withdrawn") and end > self._now:
            yield self._say("ending.was-until", **values)

    def _others(self) -> Iterator[list[str]]:
        others = self._message.get("also") or []
        for other in sorted(others, key=lambda x: (-_rank(x), _start(x)))[:_MOST_OTHERS]:
            yield [self._say("notice.also", **self._named(other)), *self._period(other)]
        if len(others) > _MOST_OTHERS:
            self._cut.append("also")

    def _issuers_words(self, said: Data) -> Iterator[list[str]]:
        texts: dict[str, str] = {}
        for key in ("instruction", "description", "note", "headline"):
            text = unwrap(said.get(key) or "")
            seen = [*texts.values(), said.get("event") or ""]
            if _plain(text) not in _FILLERS and not any(_plain(text) in _plain(x) for x in seen):
                texts[key] = text
        if _words_of(texts.get("headline", "")) <= _words_of(self.title()):
            texts.pop("headline", None)
        shown = {key: self._fitted(key, text) for key, text in texts.items()}
        # With no instruction, the description is what there is to act on.
        first = ["instruction"] if "instruction" in shown else ["headline", "description", "note"]
        # Only its headline tells Canada's watch from its warning. A long one repeats the times.
        if len(shown.get("headline", "")) <= _SHORT_HEADLINE:
            first.insert(0, "headline")
        yield from ([shown.pop(key, "")] for key in first)
        yield [*self._links()]
        yield from ([shown.get(key, "")] for key in ("headline", "description", "note"))

    def _fitted(self, key: str, text: str) -> str:
        if (short := shorten(text, _ROOM[key])) != text:
            self._cut.append(key)
        return short

    def _links(self) -> Iterator[str]:
        links = (one_line(self._message.get(key) or "") for key in ("web", "url"))
        for link in dict.fromkeys(link.replace(" ", "%20") for link in links):
            if len(link.encode()) > _LINK_ROOM:
                self._cut.append("web")
            elif re.match(r"https?://|www\.", link, re.IGNORECASE):
                yield link

    def _whereabouts(self) -> Iterator[str]:
        """What the title had no room for."""
        area, everywhere = self._area, ", ".join(self._places)
        is_unplaced = self._message.get("unplaced")
        if self._places and (is_unplaced or self._where() != everywhere):
            yield self._say("notice.places", places=(listed := self._listed(_PLACES_ROOM)))
            if listed != everywhere:
                self._cut.append("places")
        if area and (is_unplaced or (not self._places and area != self._where())):
            yield self._say("notice.area", area=self._fitted("area_desc", area))

    def _footer(self) -> Iterator[str]:
        if self._cut:
            names = self._words.section("part")
            parts = dict.fromkeys(names.get(key, names["other"]) for key in self._cut)
            yield self._say("notice.cut", parts=", ".join(parts))
        sender = shorten(one_line(self._alert["sender"]), _NAME_ROOM)
        if self._ending:
            yield self._say("notice.issuer", sender=sender)
        else:
            sent = self._times.dated(_time(self._alert, "sent"))
            yield self._say("notice.issued", time=sent, sender=sender)


def _time(warning: Data, key: str) -> datetime:
    return datetime.fromisoformat(warning[key])


def _start(warning: Data) -> datetime:
    return _time(warning, "onset" if warning.get("onset") else "starts_at")


def _level(warning: Data) -> str:
    return warning.get("level") or LEVEL_OF_SEVERITY.get(warning.get("severity") or "", "grey")


def _rank(warning: Data) -> int:
    return LEVELS.index(_level(warning))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _plain(text: str) -> str:
    return " ".join(text.casefold().split()).rstrip(".")


def _words_of(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.casefold()))
