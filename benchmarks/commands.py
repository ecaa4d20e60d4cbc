"""Small commands, whose time should not grow: python -m benchmarks.commands SMALL_URL LARGE_URL"""

import sys
from functools import partial

import capstore
from benchmarks.harness import CAPSTORE, measure, medians, report_times

_SMALL = (
    *("query --limit 10", "export atom --limit 50", "geocodes", "status", "query --chain 100"),
    *("query --current --hazard wind", "query --hazard wind --limit 10", "query --hazard tsunami"),
)


def growth(small: str, large: str, runs: int) -> None:
    few, many = (capstore.connect(url).status().alerts for url in (small, large))
    for words in _SMALL:
        found = medians(
            runs,
            large=partial(measure, CAPSTORE, "--db", large, *words.split()),
            small=partial(measure, CAPSTORE, "--db", small, *words.split()),
        )
        work = f"`{words}` at {many:,} alerts against {few:,}"
        report_times(work, found["large"], found["small"], "at most 2")


def start_up(url: str, runs: int) -> None:
    found = medians(
        7 * runs,
        help=partial(measure, CAPSTORE, "--help"),
        typer=partial(measure, sys.executable, "-c", "import typer"),
        query=partial(
            measure, CAPSTORE, "--db", url, "query", "--active", "--point", "59.91,10.75"
        ),
        both=partial(measure, sys.executable, "-c", "import psycopg, typer"),
    )
    report_times(
        "`--help`: time against importing Typer", found["help"], found["typer"], "at most 2"
    )
    work = "`query --active --point`: time against importing psycopg and Typer"
    report_times(work, found["query"], found["both"], "at most 1.6")


if __name__ == "__main__":
    growth(sys.argv[1], sys.argv[2], 3)
    start_up(sys.argv[1], 3)
