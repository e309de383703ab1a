"""Turns an anonymous block with binds into a PostgreSQL DO statement."""

import re
from functools import partial

from seerdb.server.backend import BackendError
from seerdb.server.backends import postgres

from .catalog import Catalog
from .rewrite import STATEMENT_START, Rewriter
from .source import Source

KEYWORDS = {word.lower() for word in postgres._BLOCK_KEYWORDS}
SAVEPOINT = STATEMENT_START + r"savepoint\s+(\w+)\s*;"
ROLLBACK_TO = STATEMENT_START + r"rollback\s+to\s+savepoint\s+(\w+)\s*;"
# Bind directions as the wire protocol numbers them.
IN = 32
OUT = 16


def bind_names(source: Source) -> list[str]:
    return list(dict.fromkeys(name.lower() for name in re.findall(r":(\w+)", source.text)))


def directions(source: Source) -> tuple[int, ...]:
    """IN, OUT or IN OUT for each bind. A bind passed as an OUT argument is not noticed."""
    found = []
    for name in bind_names(source):
        uses = len(re.findall(rf":{name}\b", source.text, re.IGNORECASE))
        written = rf":{name}\s*:=|\binto\s+(?::\w+\s*,\s*)*:{name}\b"
        writes = len(re.findall(written, source.text, re.IGNORECASE))
        found.append((OUT if writes else 0) | (IN if uses > writes else 0))
    return tuple(found)


def translated(sql: str, types: list[str], catalog: Catalog) -> str:
    """The binds come from the setting `standin.binds`, and go back in a notice."""
    source = Source(sql)
    names = bind_names(source)
    if len(names) != len(types):
        raise BackendError("not all variables bound", ora_code=1008)
    source.replace(r":(\w+)", lambda found: f"bind_{names.index(found[1].lower())}")
    for pattern, routine in ((SAVEPOINT, "note_savepoint"), (ROLLBACK_TO, "request_rollback_to")):
        source.replace(pattern, partial(call_with_name, source, routine))
    Rewriter(source, catalog).plsql()
    check_calls(source, catalog)
    declared = "".join(f"bind_{n} {kind} := standin.bind({n}); " for n, kind in enumerate(types))
    values = ", ".join(f"bind_{n}::text" for n in range(len(types)))
    whole = (
        f"declare {declared}begin {source.restored().strip()}"
        f" perform standin.hand_back(array[{values}]::text[]); end;"
    )
    return str(
        postgres._translate_idioms(postgres._translate_plsql_block(whole, catalog.kinds.get))
    )


def call_with_name(source: Source, routine: str, found: re.Match[str]) -> str:
    return f"{found[1]}perform standin.{routine}({source.literal(found[2])});"


def savepoints(source: Source) -> list[str]:
    """PostgreSQL has none inside a block, so they are set before it, wherever they stand."""
    return [name for _, name in re.findall(SAVEPOINT, source.text)]


def check_calls(source: Source, catalog: Catalog) -> None:
    """Oracle refuses the whole block, so that no handler in it sees a missing procedure."""
    for call in re.finditer(STATEMENT_START + r"([a-z][\w.]*)\s*[(;]", source.text):
        name = call[2]
        if name not in KEYWORDS and (complaint := refusal(name, catalog)):
            line = source.text.count("\n", 0, call.start(2)) + 1
            column = call.start(2) - source.text.rfind("\n", 0, call.start(2))
            place = f"line {line}, column {column}:"
            text = f"{place}\n{complaint}\nORA-06550: {place}\nPL/SQL: Statement ignored"
            raise BackendError(text, ora_code=6550)


def refusal(name: str, catalog: Catalog) -> str | None:
    package, _, member = name.rpartition(".")
    if catalog.packages.get(package) == "INVALID":
        return f"PLS-00905: object {package.upper()} is invalid"
    specification = catalog.specifications.get(package)
    private = specification is not None and member not in specification.routines
    if name in catalog.kinds and not private:
        return None
    if package in catalog.packages:
        return f"PLS-00302: component '{member.upper()}' must be declared"
    return f"PLS-00201: identifier '{name.upper()}' must be declared"
