"""validate."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from capstore.cli.common import Jobs, Json, app, examples, show
from capstore.cli.progress import Activity
from capstore.common.platform import cores, with_wildcards_expanded
from capstore.common.text import one_line

if TYPE_CHECKING:
    from capstore.validation import Validation


@app.command(epilog=examples("validate alert.xml", "validate feed.atom --profile cap-cp --json"))
def validate(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help="Files, folders, or - for standard input."),
    ],
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help="Also check ipaws, cap-cp or cap-au.")
    ] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Check alerts against the standard. Needs no database."""
    from capstore import validation
    from capstore.cli.formats import print_json_array
    from capstore.cli.quality import print_quality

    jobs = min(cores(), 8) if jobs is None else jobs
    verdicts = validation.validate(*with_wildcards_expanded(sources), profile=profile, jobs=jobs)
    counts = {True: 0, False: 0}

    def tallied() -> Iterator[validation.Validation]:
        with Activity("Validating", "read", beside_output=True) as activity:
            for activity.done, verdict in enumerate(verdicts, 1):
                counts[verdict.valid] += bool(verdict.identifier) or not verdict.valid
                yield verdict

    if as_json:
        print_json_array(
            {
                "source": v.source,
                "identifier": v.identifier,
                "valid": v.valid,
                "findings": v.findings,
                "signature": v.signature.verdict if v.signature else "none",
                "signature_detail": v.signature.detail if v.signature else None,
            }
            for v in tallied()
        )
    else:
        issuers = validation.tally_findings(map(_shown, tallied()))
        faulty = [issuer for issuer in issuers if issuer.findings]
        if faulty and sum(counts.values()) > 1:
            show()
            print_quality(faulty, "table")
            show()
        show(f"{counts[True]:,} valid, {counts[False]:,} invalid.")
    raise typer.Exit(1 if counts[False] else 0)


def _shown(verdict: "Validation") -> "Validation":
    for item in verdict.findings:
        place = f"{verdict.source}:{item.line}" if item.line else verdict.source
        show(one_line(f"{place}: {item.level} [{item.code}] {item.path}: {item.message}"))
    if signed := verdict.signature:
        show(one_line(f"{verdict.source}: signature {signed.verdict}: {signed.detail}."))
    return verdict
