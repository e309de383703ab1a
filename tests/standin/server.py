"""Puts the stand-in together: PostgreSQL, what is installed in it, and the listener."""

import logging
import secrets
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg
from seerdb.server.service import Server

from . import cluster, errors, patches, script
from .catalog import Catalog
from .messages import SetupError
from .session import Database, Session
from .statement_log import StatementLog

SQL = Path(__file__).parent / "sql"
POSTGRES_FILES = (
    "session",
    "errors",
    "dictionary",
    "supplied",
    "expectations",
    "coverage",
    "runner",
)
USER = "app"


@dataclass(frozen=True)
class StandIn:
    connect: str
    postgres: str
    log: Path


@contextmanager
def serve() -> Iterator[StandIn]:
    patches.apply()
    with cluster.scratch_directory() as directory:
        logging.basicConfig(filename=directory / "seerdb.log")
        cluster.copy_template(directory, install)
        with cluster.running(directory) as url:
            password = "p" + secrets.token_hex(12)
            database = Database(url, {USER.upper(): password}, Catalog())
            with closing(Session(database)) as first:
                first.refresh_catalog()
            log = StatementLog(directory / "statements.jsonl")
            listener = Server(port=0, backend_factory=lambda: log.watch(Session(database)))
            threading.Thread(target=listener.serve_forever, daemon=True).start()
            with closing(listener):
                yield StandIn(f"{USER}/{password}@127.0.0.1:{listener.port}/XE", url, log.path)


def install(url: str) -> None:
    """Fills a new template. seerdb installs its own part when its first session opens."""
    with closing(Session(Database(url, {USER.upper(): "unused"}, Catalog()))) as session:
        if failed := set(session.failed_parts()) - {"vector"}:
            raise SetupError(f"seerdb could not install: {', '.join(sorted(failed))}")
        with psycopg.connect(url) as postgres:
            for name in POSTGRES_FILES:
                postgres.execute((SQL / f"{name}.pgsql").read_bytes())
            postgres.cursor().executemany(
                "insert into standin.known_errors values (%s, %s, %s)",
                [(error.code, errors.sqlstate(error.code), error.text) for error in errors.KNOWN],
            )
            postgres.execute((SQL / "finish.pgsql").read_bytes())
        session.authenticate(USER)
        session.refresh_catalog()
        for statement in script.read(SQL / "utplsql.sql"):
            if session.execute(statement.sql).compilation_warning:
                raise SetupError(f"{statement.place} does not compile")
    with psycopg.connect(url, autocommit=True) as postgres:
        postgres.execute("vacuum analyze")
