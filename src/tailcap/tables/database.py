"""The rows of a query, through SQLAlchemy. Nothing is committed."""

import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

from tailcap.core.errors import InputError, Problem
from tailcap.tables.cells import refuse_if_oversized
from tailcap.tables.options import without_password

_INSTALL = 'pip install "tailcap[database]"'
_PATIENCE = 15  # seconds for a PostgreSQL server to answer a login
_BATCH = 50_000


def fetch(database: str, query: str, folder: Path) -> list[tuple[str, list[Any]]]:
    """The name and the cells of each column. An SQLite file is looked for in `folder`."""
    source = without_password(database)
    try:
        import sqlalchemy
    except ImportError:
        raise InputError(Problem(f"needs SQLAlchemy: {_INSTALL}", source)) from None
    if database.startswith("env:") and not (database := os.environ.get(database[4:], "")):
        raise InputError(Problem("this environment variable is not set. It should hold the database's URL.", source))
    try:
        url = sqlalchemy.make_url(re.sub("^postgres(ql)?:", "postgresql+psycopg:", database))
        if url.get_backend_name() == "sqlite":  # which would create a file that is missing
            location = quote((folder / (url.database or "")).resolve().as_posix(), "/:")
            url = url.set(database=f"file:{location}", query={"mode": "ro", "uri": "true"})
        elif url.get_driver_name() == "psycopg":
            url = url.set(query={"connect_timeout": str(_PATIENCE), **url.query})
        engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        message = 'is no URL of a known database. Write "sqlite:///bank.db" or "postgresql://user@host/bank".'
        raise InputError(Problem(message, source)) from None
    except ImportError as error:
        raise InputError(Problem(f"needs a driver ({error}). For PostgreSQL: {_INSTALL}", source)) from None
    if "@" in (url.host or ""):  # the driver's error would show the rest of the password
        raise InputError(Problem('write an "@" in the password as "%40".', source))

    rows: list[Any] = []
    fault = "cannot be opened, or refused the login"
    try:
        with engine.connect().execution_options(postgresql_readonly=True, no_parameters=True) as connection:
            fault = "refused the query"
            answer = connection.exec_driver_sql(query)
            for batch in answer.partitions(_BATCH) if answer.returns_rows else ():
                rows += batch
                refuse_if_oversized(len(rows), 0, source)
    except sqlalchemy.exc.DBAPIError as error:
        fault = "lost the connection, so no row is used" if error.connection_invalidated else fault
        cause = str(error.orig).strip().partition("\n")[0]
        cause = cause.replace(f":{url.password}@", ":***@")
        raise InputError(Problem(f"{fault}: {cause}", source)) from None
    if not rows:
        raise InputError(Problem(f"the query gives no rows: {query}", source))
    return list(zip(answer.keys(), map(list, zip(*rows, strict=True)), strict=True))
