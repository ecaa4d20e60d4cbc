"""Measure capstore and its baselines side by side: python -m benchmarks SOURCE"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import capstore
from benchmarks import commands, lookups, regions, scale
from benchmarks.harness import CAPSTORE, Cluster, Run, measure, medians, report, report_times
from capstore.db import binaries
from capstore.sources.files import read_source
from capstore.sources.items import Document

_ROW_BY_ROW_SAMPLE = 2000
_BASELINES = (sys.executable, "-m", "benchmarks.baselines")
_GROWTH: dict[str, tuple[Callable[[int], bytes], int]] = {
    "areas in one alert": (scale.many_areas, 5_000),
    "vertices in one ring": (scale.many_vertices, 60_000),
    "messages in one chain": (scale.long_chain, 2_000),
}


class Benchmark:
    def __init__(self, options: argparse.Namespace, work: Path, cluster: Cluster) -> None:
        self.options = options
        self.work = work
        self.cluster = cluster
        self.alerts: int = options.alerts
        self.medians = partial(medians, options.runs)
        self.corpus = scale.Corpus(options.source)
        self.files = work / "alerts"
        self.next_copy = self.corpus.write(self.files, self.alerts)
        self.small = cluster.local.url("small")
        self.seen: dict[str, Run] = {}

    def ingest_fresh(self, name: str, *sources: Path) -> Run:
        return measure(
            CAPSTORE, "--db", self.cluster.fresh(name), "ingest", *sources, may_reject=True
        )

    def export(self, url: str, kind: str) -> Run:
        output = self.work / "export"
        try:
            return measure(CAPSTORE, "--db", url, "export", kind, "-o", output / f"out.{kind}")
        finally:
            shutil.rmtree(output, ignore_errors=True)
            os.sync()

    def rate(self, run: Run) -> str:
        return f"{self.alerts / run.seconds:,.0f}"

    def ingest(self) -> None:
        sample, size = self.work / "sample", min(_ROW_BY_ROW_SAMPLE, self.alerts)
        self.corpus.write(sample, size)
        self.ingest_fresh("small", self.files)
        self.cluster.settle("small")
        script = self.cluster.prepare_copy("small", self.work / "rows")
        psql = binaries.find().folder / "psql", "-X1", "-v", "ON_ERROR_STOP=1", "-f", script

        def then_dropped(run: Run) -> Run:
            self.cluster.fresh("scratch")
            return run

        found = self.medians(
            **({"released": self.ingest_released} if self.options.released else {}),
            ingest=lambda: then_dropped(self.ingest_fresh("scratch", self.files)),
            rebuild=lambda: measure(CAPSTORE, "--db", self.small, "rebuild"),
            copy=lambda: then_dropped(measure(*psql, self.cluster.fresh("scratch"))),
            rows=lambda: measure(*_BASELINES, "row_by_row", self.cluster.fresh("scratch"), sample),
            parse=lambda: measure(*_BASELINES, "cap_tools", self.files),
            again=lambda: measure(CAPSTORE, "--db", self.small, "ingest", self.files),
        )
        ours = self.seen["ingest"] = found["ingest"]
        work, slow = f"Ingest {self.alerts:,} alerts", size / found["rows"].seconds
        versus = f"{self.rate(ours)} against {slow:,.0f} alerts/s"
        report(
            f"{work}: rate against row-by-row",
            versus,
            self.alerts / ours.seconds / slow,
            "at least 10",
        )
        report_times(f"{work}: time against bare COPY", ours, found["copy"], "at most 1.5")
        self.rates(f"{work}: rate against cap-tools parsing", ours, found["parse"], "")
        self.rates("Ingest them again: rate against the first", found["again"], ours, "at least 4")
        if old := found.get("released"):
            self.rates(f"{work}: rate against 0.2.0", ours, old, "at least 0.95")
        self.rates("`rebuild`: rate against ingest", found["rebuild"], ours, "at least 2")
        stored = self.cluster.sql(
            "SELECT sum(pg_total_relation_size(oid))::float8 FROM pg_class "
            "WHERE relkind = 'r' AND relnamespace = 'cap'::regnamespace",
            "small",
        )[0][0]
        source = sum(path.stat().st_size for path in self.files.rglob("*.xml"))
        sizes = f"{float(str(stored)) / 1e6:,.0f} against {source / 1e6:,.0f} MB"
        report("Stored bytes per source byte", sizes, float(str(stored)) / source)

    def released(self, name: str) -> tuple[object, ...]:
        """The command of 0.2.0, on an empty store of its own making."""
        old = "env", f"PYTHONPATH={self.options.released}", sys.executable, "-P", "-m", "capstore"
        command = *old, "--db", self.cluster.fresh(name, "template0")
        measure(*command, "db", "upgrade")
        return command

    def ingest_released(self) -> Run:
        return measure(*self.released("scratch"), "ingest", self.files, may_reject=True)

    def upgrade(self) -> None:
        measure(*self.released("old"), "ingest", self.files, may_reject=True)
        self.cluster.settle("old")
        command = CAPSTORE, "--db", self.cluster.local.url("scratch")

        def upgrade() -> Run:
            self.cluster.fresh("scratch", "old")
            run = measure(*command, "db", "upgrade")
            self.cluster.settle("scratch")
            return run

        found = self.medians(upgrade=upgrade, rebuild=partial(measure, *command, "rebuild"))
        work = f"Upgrade {self.alerts:,} alerts from 0.2.0: time against their `rebuild`"
        report_times(work, found["upgrade"], found["rebuild"], "at most 0.5")

    def site(self) -> None:
        """Of the source as it is."""
        both = {"new": (CAPSTORE, "--db", self.cluster.fresh("new")), "old": self.released("old")}
        for name, command in both.items():
            measure(*command, "ingest", self.options.source, may_reject=True)
            self.cluster.settle(name)

        def export(command: tuple[object, ...]) -> Run:
            shutil.rmtree(folder := self.work / "site", ignore_errors=True)
            os.sync()
            return measure(*command, "export", "site", "-o", folder)

        new, old = self.medians(**{name: partial(export, both[name]) for name in both}).values()
        measured = f"{new.seconds:.3g} against {old.seconds:.3g} s"
        work = "Export the source as a site: speed against 0.2.0"
        report(work, measured, old.seconds / new.seconds, "at least 0.95")

    def validate(self) -> None:
        one, two = self.medians(
            **{
                jobs: partial(
                    measure, CAPSTORE, "validate", self.files, "--jobs", jobs, may_reject=True
                )
                for jobs in "12"
            }
        ).values()
        self.rates("`validate --jobs 2`: rate against one", two, one, "at least 1.6")

    def geocoded(self) -> None:
        """Each file of boundaries is named after its scheme."""
        source, *schemes = self.options.geocoded
        count = self.alerts // 5
        scale.Corpus(source).write(files := self.work / "geocoded", count)
        store = capstore.connect(self.cluster.fresh("bounded"))
        for path in schemes:
            store.load_geocodes(path, scheme=path.stem, code_field="code")
        self.cluster.settle("bounded")
        found = self.medians(
            placed=lambda: measure(
                CAPSTORE, "--db", self.cluster.fresh("scratch", "bounded"), "ingest", files
            ),
            unplaced=lambda: self.ingest_fresh("scratch", files),
        )
        work = f"Ingest {count:,} geocoded alerts: time with boundaries against without"
        report_times(work, found["placed"], found["unplaced"], "at most 1.25")

    def rates(self, work: str, ours: Run, other: Run, target: str) -> None:
        measured = f"{self.rate(ours)} against {self.rate(other)} alerts/s"
        report(work, measured, other.seconds / ours.seconds, target)

    def exports(self) -> None:
        def ogr2ogr() -> Run:
            output = self.work / "ogr.gml"
            try:
                return measure(
                    "ogr2ogr",
                    "-f",
                    "GML",
                    "-dsco",
                    "FORMAT=GML2",
                    output,
                    self.small,
                    "cap.alert_area",
                )
            finally:
                output.unlink(missing_ok=True)

        self.seen |= self.medians(
            gml=lambda: self.export(self.small, "gml"),
            ogr2ogr=ogr2ogr,
            cap=lambda: self.export(self.small, "cap"),
        )
        ours, other = self.seen["gml"], self.seen["ogr2ogr"]
        features = self.cluster.sql("SELECT count(*) FROM cap.alert_area", "small")[0][0]
        measured = f"{ours.seconds:.3g} against {other.seconds:.3g} s"
        work = f"Export {features:,} features as GML: speed against ogr2ogr"
        report(work, measured, other.seconds / ours.seconds)
        work = f"Regenerate {self.alerts:,} alerts as CAP: time against their ingest"
        report_times(work, self.seen["cap"], self.seen["ingest"], "at most 1")

    def large(self) -> None:
        """Each step on the whole large store runs once, as it is measured for memory alone."""
        size, more = self.options.large, self.work / "more"
        self.next_copy = self.corpus.write(more, size - self.alerts, self.next_copy)
        peaks = {"ingest": self.ingest_fresh("large", self.files, more)}
        shutil.rmtree(more)
        self.cluster.settle("large")
        url = self.cluster.local.url("large")
        for name, query in lookups.QUERIES.items():
            few, many = lookups.percentiles([self.small, url], query, self.options.runs)
            work = f"`cap.{name}` at {size:,} alerts against {self.alerts:,}, 95th percentile"
            report(work, f"{many:.1f} against {few:.1f} ms", many / few, "at most 2")
        commands.growth(self.small, url, self.options.runs)
        regions.by_region(self.small, url, peaks["ingest"].seconds)
        peaks |= {kind: self.export(url, kind) for kind in ("gml", "cap")}
        for name, peak in peaks.items():
            small = self.seen[name].megabytes
            work = f"Peak memory of {name if name == 'ingest' else 'export ' + name} at {size:,}"
            measured = f"{peak.megabytes:.0f} against {small:.0f} MB"
            report(
                f"{work} against {self.alerts:,}", measured, peak.megabytes / small, "at most 1.2"
            )

        def into_large() -> Run:
            shutil.rmtree(more, ignore_errors=True)
            self.next_copy = self.corpus.write(more, self.alerts, self.next_copy)
            self.cluster.fresh("scratch")
            os.sync()
            run = measure(CAPSTORE, "--db", url, "ingest", more)
            self.cluster.settle("large")
            return run

        found = self.medians(large=into_large, empty=lambda: self.ingest_fresh("scratch", more))
        work = f"Ingest into a store of {size:,}: rate against an empty one"
        self.rates(work, found["large"], found["empty"], "at least 0.7")
        self.cluster.fresh("scratch")
        self.cluster.sql("DROP DATABASE large WITH (FORCE)")

    def growth(self) -> None:
        """The time of an ingest of one plain alert is taken off both sides."""
        for what, (make, size) in _GROWTH.items():
            work = {}
            for name, amount in ("base", 4), ("once", size), ("tenfold", 10 * size):
                (path := self.work / f"{name}.xml").write_bytes(make(amount))
                work[name] = partial(self.ingest_whole, path)
            base, once, tenfold = (run.seconds for run in self.medians(**work).values())
            more, fewer = Run(tenfold - base, 0), Run(once - base, 0)
            report_times(f"Ingest {10 * size:,} {what} against {size:,}", more, fewer, "")

    def ingest_whole(self, path: Path) -> Run:
        return measure(CAPSTORE, "--db", self.cluster.fresh("scratch"), "ingest", path)

    def extras(self) -> None:
        if other := self.options.other:
            sizes = [len(item.content) for item in read_source(other) if isinstance(item, Document)]
            (run,) = self.medians(other=lambda: self.ingest_fresh("scratch", other)).values()
            amount = f"{len(sizes)} messages, {sum(sizes) / 1e6:.1f} MB"
            report(f"Ingest `{other.name}`", f"{amount} in {run.seconds:.3g} s")
        if path := self.options.boundaries:
            load = "geocodes", "load", path, "--scheme", path.stem, "--code-field", "code"
            (run,) = self.medians(
                boundaries=lambda: measure(CAPSTORE, "--db", self.cluster.fresh("scratch"), *load)
            ).values()
            codes = self.cluster.sql("SELECT count(*) FROM cap.boundary", "scratch")[0][0]
            report(f"Load `{path.name}`", f"{codes:,} boundaries in {run.seconds:.3g} s")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("source", type=Path, help="a folder or archive of CAP, to scale up")
    parser.add_argument("--alerts", type=int, default=50_000, help="default: 50000")
    parser.add_argument("--large", type=int, default=500_000, help="default: 500000; 0 skips it")
    parser.add_argument("--runs", type=int, default=3, help="default: 3")
    parser.add_argument("--other", type=Path, help="another corpus, to ingest as it is")
    parser.add_argument("--boundaries", type=Path, help="boundaries with a field named code")
    parser.add_argument("--released", type=Path, help="a checkout of 0.2.0, to ingest against")
    parser.add_argument("--geocoded", type=Path, nargs="+", help="alerts, then their boundaries")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="capstore-benchmark-") as folder:
        cluster = Cluster(Path(folder, "cluster"))
        try:
            benchmark = Benchmark(options, Path(folder), cluster)
            print("| Work | Measured | Ratio | Target | Holds |\n|---|---|---|---|---|")
            benchmark.ingest()
            benchmark.exports()
            if options.released:
                benchmark.upgrade()
                benchmark.site()
            if options.large > options.alerts:
                benchmark.large()
            commands.start_up(benchmark.small, options.runs)
            benchmark.validate()
            if options.geocoded:
                benchmark.geocoded()
            benchmark.growth()
            benchmark.extras()
        finally:
            cluster.local.stop("immediate")


if __name__ == "__main__":
    main()
