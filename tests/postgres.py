"""A real PostgreSQL server for the whole test session, on 127.0.0.1 alone."""

import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pytest

USER = "granular"


@dataclass(frozen=True)
class Postgres:
    port: int
    password: str = "s3cr@t/W0rd"

    @property
    def url(self):
        return self.url_with(quote(self.password, safe=""))

    def url_with(self, password):
        return f"postgresql://{USER}:{password}@127.0.0.1:{self.port}/postgres"

    def execute(self, *statements):
        from adbc_driver_postgresql import dbapi

        with dbapi.connect(self.url, autocommit=True) as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)


def _binaries():
    """Debian keeps them off the path, in a folder for each version."""
    found = sorted(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3])
    )
    if initdb := (found[-1] if found else shutil.which("initdb")):
        return Path(initdb).resolve().parent
    return pytest.skip("PostgreSQL is not installed (apt-get install postgresql)")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as server:
        yield server


@contextmanager
def running_postgres():
    binaries, server = _binaries(), Postgres(free_port())
    # Not under pytest's folder, which another user may not enter.
    with tempfile.TemporaryDirectory(prefix="postgres-") as name:
        folder, owner = Path(name), {}
        if os.geteuid() == 0:  # PostgreSQL will not run as root.
            nobody = pwd.getpwnam("nobody")
            owner = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)

        def run(program, *arguments):
            command = [binaries / program, "-D", folder / "data", *arguments]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **owner)
            log = folder / "log"
            assert done.returncode == 0, done.stderr + (log.read_text() if log.exists() else "")

        secret = folder / "password"
        secret.write_text(server.password)
        secret.chmod(0o644)
        access = ["-U", USER, "--auth=scram-sha-256", f"--pwfile={secret}"]
        run("initdb", *access, "--encoding=UTF8", "--locale=C", "--no-sync")
        options = f"-h 127.0.0.1 -p {server.port} -c unix_socket_directories='' -c fsync=off"
        run("pg_ctl", "start", "--wait", "-l", folder / "log", "-o", options)
        try:
            yield server
        finally:
            run("pg_ctl", "stop", "--wait", "--mode=immediate")
