"""Chains, hazards, levels, users' own conventions, and watches by chain and place."""

from pathlib import Path

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    for part in sorted((Path(__file__).parent / "0003").glob("*.sql")):
        script = part.read_text(encoding="utf-8")
        op.get_bind().exec_driver_sql(script, execution_options={"no_parameters": True})


def downgrade() -> None:
    raise SystemExit("There is no way back from 0003. Restore a dump from before the upgrade.")
