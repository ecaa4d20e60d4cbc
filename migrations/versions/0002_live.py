"""Conventions, complete lists, revisions, provenance, signatures and editions of boundaries."""

from pathlib import Path

from alembic import op

revision = "0002"
down_revision = "0001"

_SQL = Path(__file__).parent / "0002"


def upgrade() -> None:
    for part in ("retire", "tables", "statistics", "rows"):
        script = (_SQL / f"{part}.sql").read_text(encoding="utf-8")
        op.get_bind().exec_driver_sql(script, execution_options={"no_parameters": True})


def downgrade() -> None:
    raise SystemExit("There is no way back from 0002. Restore a dump from before the upgrade.")
