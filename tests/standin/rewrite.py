"""Rewrites the PL/SQL that seerdb lacks into calls of the functions in sql/*.pgsql."""

import re
from dataclasses import dataclass

from . import errors
from .catalog import EXCEPTION, EXCEPTION_INIT, Catalog, Declarations, Variable
from .source import Source

STATEMENT_START = r"(?:(?<=;)|(?<=\bbegin)|(?<=\bthen)|(?<=\belse)|(?<=\bloop))(\s*)"
NAME = r"(?<![\w.$#:%])[a-z]\w*(?:\.\w+)?(?![\w.$#])"
AUTONOMOUS = r"\bpragma\s+autonomous_transaction\s*;"
COLLECTION_TYPES = r"ut_expectation_results|ut_varchar2_rows|dbms_preprocessor\.source_lines_t"
IN_SQL = (
    (r"\bsys_context\s*\(", "standin.context("),
    (r"\bsysdate\b", "standin.clock()"),
    (r"\btable\(ut_runner\.get_suites_info\(([^(),]*), null\)\)", r"standin.suites_info(\1)"),
    (r"\but_varchar2_rows\s*\(([^()]*)\)", r"cast(array[\1] as text[])"),
)
IN_PLSQL = (
    (r"\but_(realtime|junit)_reporter\s*:=[^;]*;", r"text := standin.\1_reporter();"),
    (r"\btable\((\w+)\.get_lines\([^()]*\)\)", r"standin.reporter_lines(\1) as text"),
    (r"\but_reporters\([^()]*\)|\brawtohex\(\w+\.get_reporter_id\(\)\)", "null"),
    (r"\w+\.set_reporter_id\([^;]*;", "null;"),
    (r"\but_varchar2_list\(", "concat_ws(chr(44), "),
    (r"\braise_application_error\s*\(", "perform standin.raise_application("),
    (r"\bsqlerrm\b", "standin.error_message(sqlstate, sqlerrm)"),
    (r"\bsqlcode\b", "standin.error_code(sqlstate, sqlerrm)"),
    (r"\bdbms_utility\.format_error_stack\b(\(\))?", "standin.error_stack(sqlstate, sqlerrm)"),
    (
        r"(\w+)\s*:=\s*dbms_utility\.format_error_backtrace\b(?:\(\))?\s*;",
        r"get stacked diagnostics \1 = pg_exception_context; \1 := standin.backtrace(\1);",
    ),
    (r"\bdbms_output\.get_line\s*\(([^;]*)\)\s*;", r"select * into \1 from standin.read_line();"),
    (STATEMENT_START + r"commit(\s+work)?\s*;", r"\1perform standin.request_commit();"),
    (STATEMENT_START + r"rollback(\s+work)?\s*;", r"\1perform standin.request_rollback();"),
    (
        STATEMENT_START + r"(execute\s+immediate|savepoint|rollback\s+to)\b[^;]*;",
        r"\1perform standin.unsupported();",
    ),
)


@dataclass
class Rewriter:
    source: Source
    catalog: Catalog
    package: str | None = None

    def __post_init__(self) -> None:
        self.declared = Declarations.of(self.source, self.package)

    def query(self) -> None:
        self.drop_owners()
        for pattern, replacement in IN_SQL:
            self.source.replace(pattern, replacement)
        self.source.replace(
            r"\btable\s*\(\s*(?:\w+\.)?(ut_coverage_\w+)\(\)\.get_report\("
            r"(?:\w+\.)?ut_coverage_options\((.*)\)\)\)",
            lambda m: f"standin.coverage({self.source.literal(m[1])}, {m[2]}) as column_value",
        )

    def plsql(self) -> None:
        self.drop_owners()
        self.exceptions()
        self.expectations()
        self.collections()
        self.query_loops()
        self.autonomous_procedures()
        for pattern, replacement in IN_SQL + IN_PLSQL:
            self.source.replace(pattern, replacement)
        self.variables()
        self.bare_functions()

    def drop_owners(self) -> None:
        self.source.replace(
            r"(?<![\w.])\w+\.((\w+)\.\w+)",
            lambda m: m[1] if m[2] in self.catalog.packages else m[0],
        )

    def scopes(self, name: str) -> tuple[str, list[Declarations]]:
        """The last part of a name, and where it may be declared."""
        package, _, member = name.rpartition(".")
        own = [self.declared] if package in ("", self.package) else []
        specification = self.catalog.specifications.get(package or self.package or "")
        return member, own + ([specification] if specification else [])

    def exception(self, name: str) -> errors.Raised | None:
        member, scopes = self.scopes(name)
        found = (scope.exceptions[member] for scope in scopes if member in scope.exceptions)
        return next(found, errors.PREDEFINED.get(name))

    def variable(self, name: str) -> Variable | None:
        member, scopes = self.scopes(name)
        return next((s.variables[member] for s in scopes if member in s.variables), None)

    def exceptions(self) -> None:
        """An unknown name is left for PostgreSQL to refuse."""

        def raising(found: re.Match[str]) -> str:
            if raised := self.exception(found[1]):
                state = self.source.literal(raised.sqlstate)
                return f"perform standin.raise_error({raised.code}, null, {state});"
            return found[0]

        def condition(found: re.Match[str]) -> str:
            raised = self.exception(found[0])
            return f"sqlstate {self.source.literal(raised.sqlstate)}" if raised else found[0]

        self.source.replace(f"{EXCEPTION}|{EXCEPTION_INIT}", "")
        self.source.replace(r"\braise\s+([\w.]+)\s*;", raising)
        self.source.replace(
            r"\bwhen\s+[\w.]+(\s+or\s+[\w.]+)*\s+then\b", lambda m: re.sub(NAME, condition, m[0])
        )

    def expectations(self) -> None:
        def call(found: re.Match[str]) -> str:
            expected = f"standin.operand({found[3]})" if (found[3] or "").strip() else "null"
            matcher = self.source.literal(found[2])
            return f"perform standin.expect(standin.operand({found[1]}), {matcher}, {expected});"

        if "ut" in self.catalog.packages:
            self.source.replace(
                r"\but\.expect\s*\(([^;]*)\)\s*\.\s*((?:not_)?to_\w+)\s*(?:\(([^;]*)\))?\s*;", call
            )

    def collections(self) -> None:
        """The few supplied collection types are arrays, which can be counted and indexed."""
        for name in set(re.findall(rf"(\w+)\s+(?:{COLLECTION_TYPES})\s*[;:]", self.source.text)):
            self.source.replace(rf"\b{name}\.count\b", f"cardinality({name})")
            self.source.replace(rf"\b{name}\s*\((\w+)\)", rf"({name}[\1])")

    def query_loops(self) -> None:
        """PostgreSQL wants the record of a loop over a query declared."""
        records: list[str | None] = []

        def wrapped(found: re.Match[str]) -> str:
            if found[0].startswith("end"):
                return f"{found[0]} end;" if records and records.pop() else found[0]
            records.append(found[1])
            return f"declare {found[1]} record; begin {found[0]}" if found[1] else found[0]

        self.source.replace(
            r"\bend\s+loop\s*;|\bfor\s+(\w+)\s+in\s*\(\s*select\b.*?\bloop\b|\bloop\b", wrapped
        )

    def autonomous_procedures(self) -> None:
        """Such a procedure first calls itself on a second connection, and returns."""

        def detached(found: re.Match[str]) -> str:
            head, name, parameters, locals_ = found.groups()
            names = re.findall(r"(?:^|,)\s*([a-z]\w*)", parameters or "")
            values = ", ".join(f"quote_nullable({name})" for name in names)
            routine = self.source.literal(f"{self.package}.{name}" if self.package else name)
            test = f"standin.detach({routine}, cast(array[{values}] as text[]))"
            return f"{head}{locals_}begin if {test} then return; end if;"

        declarations = r"(?:(?!\bbegin\b).)*?"
        self.source.replace(
            rf"(\bprocedure\s+([\w.]+)\s*(?:\(([^;]*?)\))?\s*(?:is|as)\b{declarations})"
            rf"{AUTONOMOUS}({declarations})\bbegin\b",
            detached,
        )

    def variables(self) -> None:
        def assignment(found: re.Match[str]) -> str:
            variable = self.variable(found[2])
            if variable is None or variable.constant:
                return found[0]
            key = self.source.literal(variable.key)
            return f"{found[1]}perform standin.remember({key}, cast({found[3]} as text));"

        def value(found: re.Match[str]) -> str:
            variable = self.variable(found[0])
            if variable is None:
                return found[0]
            sql = variable.initial
            if not variable.constant:
                sql = f"standin.recall('{variable.key}', cast({sql} as text))"
            return self.source.keep(f"cast({sql} as {variable.type})")

        for name in self.declared.variables:
            self.source.replace(rf"(?:(?<=;)|(?<=\b[ia]s))(\s+){name}\s+\w[^;]*;", r"\1")
        self.source.replace(STATEMENT_START + r"([\w.]+)\s*:=([^;]*);", assignment)
        self.source.replace(NAME, value)

    def bare_functions(self) -> None:
        own = set(re.findall(r"\bfunction\s+(\w+)\s+return\b", self.source.text))
        own |= {f"{self.package}.{name}" for name in own}

        def called(found: re.Match[str]) -> str:
            name = found[2]
            bare = name in own or name in self.catalog.bare_functions
            return f"{name}()" if bare and not found[1] else found[0]

        self.source.replace(rf"(\b(?:function|end)\s+)?({NAME})(?!\s*\()", called)
