"""What every exporter is given, and what it reports."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from capstore.cap.model import Alert
from capstore.export.options import Options
from capstore.export.output import Output, alert_stem
from capstore.query.features import Feature, Flattener
from capstore.query.selected import Selected
from capstore.query.selection import Selection
from capstore.text import counted


@dataclass
class ExportReport:
    """What an export wrote, and what it left out."""

    alerts: int = 0
    # Features or feed items. For CAP files, the same as alerts.
    features: int = 0
    # Restricted and Private alerts left out because no scope was given.
    not_public: int = 0
    # Alerts that a place filter left out because they have no geometry.
    unplaced: int = 0
    # What the format or layer could not hold, with how often.
    notes: Counter[str] = field(default_factory=Counter)
    # Alerts that were written although they are tests, exercises, drafts or system messages.
    not_actual: int = 0

    def __str__(self) -> str:
        return f"{counted(self.alerts, 'alert')}, {counted(self.features, 'feature')}"


@dataclass
class Job:
    selection: Selection
    output: Output
    options: Options
    report: ExportReport

    def count(self, status: str) -> None:
        """Note that an alert with this status was written."""
        self.report.alerts += 1
        self.report.not_actual += status != "Actual"

    def flatten(
        self, layers: Iterable[str], *, flat: bool = True, other_dialect: str = ""
    ) -> Iterator[tuple[Selected, list[Feature]]]:
        """Each alert's features, with a note of any that only another layer can hold."""
        flattener = Flattener(self.selection.connection, layers)
        chunks = map(flattener.flatten, self.selection.chunks(flat=flat))
        for selected, features in self.selection.ahead(chunks):
            if features:
                self.count(selected.alert.status)
            yield selected, features
        for layer, number in flattener.elsewhere.items():
            option = f"{other_dialect if layer == 'event-lines' else ''}--layer {layer}"
            what = layer.replace("-", " ")
            self.report.notes[f"This layer can't hold {what}; export them with {option}"] += number

    def features(self, *layers: str) -> Iterator[Feature]:
        for _, features in self.flatten(layers):
            for feature in features:
                self.report.features += 1
                yield feature


def stem(alert: Alert) -> str:
    return alert_stem(alert.sender, alert.identifier, alert.sent.instant.timestamp())
