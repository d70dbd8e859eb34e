"""A real MariaDB server for the whole test session, on 127.0.0.1 alone."""

import os
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import pymysql
import pytest

from tests.postgres import USER, free_port


@dataclass(frozen=True)
class MariaDb:
    port: int
    password: str = "s3cr@t/W0rd"

    @property
    def url(self):
        return self.url_with(quote(self.password, safe=""))

    def url_with(self, password):
        return f"mariadb://{USER}:{password}@127.0.0.1:{self.port}/claims"

    def connect(self):
        """Here names stand in double quotes, as elsewhere. Other sessions keep their backticks."""
        access = {"user": USER, "password": self.password, "database": "claims"}
        session = {"autocommit": True, "sql_mode": "ANSI_QUOTES", "ssl_disabled": True}
        return pymysql.connect(host="127.0.0.1", port=self.port, **access, **session)

    def execute(self, *statements):
        with self.connect() as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)


@pytest.fixture(scope="session")
def mariadb():
    program = shutil.which("mariadbd", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not program:
        pytest.skip("MariaDB is not installed (apt-get install mariadb-server)")
    server = MariaDb(free_port())
    with tempfile.TemporaryDirectory(prefix="mariadb-") as name:
        folder = Path(name)
        options = ["--no-defaults", f"--datadir={folder / 'data'}", "--innodb-log-file-size=8M"]
        options += ["--innodb-flush-method=nosync", *["--user=root"] * (os.geteuid() == 0)]
        done = subprocess.run(["mariadb-install-db", *options], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        (folder / "start.sql").write_text(
            "CREATE DATABASE claims CHARACTER SET utf8mb4;\n"
            f"GRANT ALL ON *.* TO {USER}@'127.0.0.1' IDENTIFIED BY '{server.password}';\n"
        )
        options += ["--bind-address=127.0.0.1", f"--port={server.port}", "--skip-name-resolve"]
        options += [f"--socket={folder / 'socket'}", f"--init-file={folder / 'start.sql'}"]
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen([program, *options], stdout=log, stderr=log) as process,
        ):
            try:
                _wait_for(server, process, folder / "log")
                yield server
            finally:
                process.kill()


def _wait_for(server, process, log):
    deadline = time.monotonic() + 120
    while True:
        try:
            return server.execute("SELECT 1")
        except pymysql.OperationalError:
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
