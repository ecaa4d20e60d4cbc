"""A real PgBouncer in front of a test's database, on a socket in a private folder."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from psycopg.conninfo import conninfo_to_dict

from tests.support.checks import eventually
from tests.support.places import need

_SETTINGS = """
[databases]
pooled = host={host} port={port} dbname={dbname} user={user}
[pgbouncer]
listen_addr =
unix_socket_dir = {folder}
auth_type = any
pool_mode = {mode}
server_round_robin = {round_robin:d}
"""


@contextmanager
def pooler(url, mode, round_robin=False):
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    need(program, "PgBouncer is not installed")
    parts = conninfo_to_dict(url)
    # It refuses to run as root, and must be able to reach the server's socket.
    owner = os.stat(parts["host"])
    account = {} if os.geteuid() else {"user": owner.st_uid, "group": owner.st_gid}
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, owner.st_uid, -1)
        settings = Path(folder, "pgbouncer.ini")
        settings.write_text(
            _SETTINGS.format(**parts, folder=folder, mode=mode, round_robin=round_robin)
        )
        with subprocess.Popen([program, "--quiet", settings], **account) as process:
            try:
                eventually(Path(folder, ".s.PGSQL.6432").exists)
                yield f"postgresql://{parts['user']}@/pooled?host={folder}&port=6432"
            finally:
                process.terminate()
