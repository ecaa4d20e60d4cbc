"""GML in any dialect, with its XSD, its description for GDAL and a QGIS style beside it."""

from pathlib import Path
from urllib.parse import quote

from capstore.errors import UsageError
from capstore.export import capgml, gml3
from capstore.export.job import ExportJob
from capstore.export.output import path_of, writing
from capstore.export.qgis.style import MARK

# GDAL searches a file's first 8 kB for tags and words, and adds or renames fields by what it
# finds, whatever the .gfs says. This line follows the header, and keeps the alerts out of there.
_BLANK = b" " * 8192 + b"\n"


def write(job: ExportJob) -> None:
    dialect = gml3 if job.options.dialect == "gml3" else capgml
    path = path_of(job.output)
    if path and path.suffix.lower() in (".xsd", ".gfs", ".qml"):
        raise UsageError(f"{path.name} is a name for a file beside the layer. End it in .gml.")

    def beside() -> dict[Path, bytes]:
        """GDAL ignores a .gfs that is older than the GML, so these are written after it."""
        if not path:
            return {}
        makers = {".xsd": dialect.schema, ".gfs": dialect.description}
        if _is_ours(path.with_suffix(".qml")):
            makers[".qml"] = dialect.style
        return {path.with_suffix(end): make(job.options).encode() for end, make in makers.items()}

    with writing(job.output, beside) as file:
        texts = dialect.document(job, quote(path.with_suffix(".xsd").name) if path else None)
        file.write(next(texts) + (_BLANK if path else b""))
        file.writelines(texts)


def _is_ours(style: Path) -> bool:
    """A style that someone saved from QGIS must outlast the scheduled exports."""
    try:
        with open(style, "rb") as file:
            return file.read(len(MARK)) == MARK.encode()
    except OSError:
        return not style.exists()
