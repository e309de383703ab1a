"""Do two JUnit reports give each test the same result? For a farm's run against a local one.

Compares paths, descriptions, outcomes and counts of expectations; not order, times or messages.
"""

from collections import Counter
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

OUTCOMES = {"error": "errored", "failure": "failed", "skipped": "disabled"}


class Result(NamedTuple):
    suite: str
    name: str
    outcome: str
    expectations: str

    def __str__(self) -> str:
        return f"{self.suite}: {self.name}: {self.outcome}, {self.expectations} expectations"


def read(path: Path) -> Counter[Result]:
    """Counted, because two tests of a suite may have one description."""
    try:
        report = ElementTree.fromstring(path.read_bytes().strip())
    except (OSError, ElementTree.ParseError) as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    results = Counter(map(result_of, report.iter("testcase")))
    if not results:
        raise ValueError(f"{path} has no test")
    return results


def result_of(case: ElementTree.Element) -> Result:
    outcome = next((word for tag, word in OUTCOMES.items() if case.find(tag) is not None), "passed")
    suite, name, count = (case.get(key, "") for key in ("classname", "name", "assertions"))
    return Result(suite, name, outcome, count)


def differences(reference: Counter[Result], actual: Counter[Result]) -> list[str]:
    lines = [(result, "-") for result in (reference - actual).elements()]
    lines += [(result, "+") for result in (actual - reference).elements()]
    lines.sort(key=lambda line: (line[0].suite, line[0].name))
    return [f"{sign} {result}" for result, sign in lines]
