"""CAP files, one for each alert."""

from collections.abc import Iterator

from capstore.cap.file_names import alert_stem, stem
from capstore.cap.forms import is_json
from capstore.cap.to_xml import write_alert
from capstore.db.connection import array
from capstore.export.job import ExportJob
from capstore.export.output import make_folder, replace_small
from capstore.query.messages import reference_times

_ORIGINALS = """
SELECT sender_identifier, identifier, sent, variant, status_code, content
FROM cap.cap_alert JOIN cap.source_document USING (cap_alert_id) WHERE cap_alert_id = ANY (%s)
"""


def write(job: ExportJob) -> None:
    folder = str(job.output)
    make_folder(folder)
    for name, content in _originals(job) if job.options.original else _regenerated(job):
        replace_small(folder, f"{name}.{'json' if is_json(content) else 'xml'}", content)
    job.report.features = job.report.alerts


def _regenerated(job: ExportJob) -> Iterator[tuple[str, bytes]]:
    version = job.options.cap_version
    for selected in job.selection:
        alert, times = selected.alert, None
        if version and alert.references and alert.version <= "1.0" < version:
            times = reference_times(job.selection.connection, selected.lead.cap_alert_id)
        job.count(alert.status)
        yield stem(alert), write_alert(alert, version, job.report.notes, sent_times=times)


def _originals(job: ExportJob) -> Iterator[tuple[str, bytes]]:
    for chunk in job.selection.bounded(job.selection.groups()):
        ids = array([group[0].cap_alert_id for group in chunk])
        rows = job.selection.connection.execute(_ORIGINALS, [ids], binary=True)
        for sender, identifier, sent, variant, status, content in rows:
            job.count(status)
            yield alert_stem(sender, identifier, sent.timestamp(), variant), content
