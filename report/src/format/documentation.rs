//! Text for people, in the layout of utPLSQL's documentation reporter.

use utgrid_proto::{Execution, Outcome};
use utgrid_shared::text::{count, for_terminal};

use super::Writer;
use super::words::{self, earlier_text, errors_text, row_text, totals};
use crate::diagnostic;
use crate::run::Report;
use crate::target::Target;
use crate::walk::Visit;

#[derive(Clone, Copy)]
enum Ink {
    Plain = 0,
    Red = 31,
    Green = 32,
    Yellow = 33,
    Cyan = 36,
}

struct Page<'o> {
    out: &'o mut String,
    colour: bool,
}

impl Page<'_> {
    fn print(&mut self, level: usize, ink: Ink, text: &str) {
        for line in for_terminal(text).lines() {
            self.out.push_str(&"  ".repeat(level));
            match ink {
                Ink::Plain => self.out.push_str(line),
                _ if self.colour => self
                    .out
                    .push_str(&format!("\u{1b}[{}m{line}\u{1b}[0m", ink as u8)),
                _ => self.out.push_str(line),
            }
            self.out.push('\n');
        }
    }

    /// utPLSQL's blank lines hold a space.
    fn blank(&mut self, level: usize) {
        self.print(level, Ink::Plain, " ");
    }

    fn heading(&mut self, text: &str) {
        self.print(0, Ink::Plain, text);
        self.blank(0);
    }
}

pub struct Documentation {
    colour: bool,
    level: usize,
    failures: usize,
}

/// As Oracle prints numbers: without the zero before the point.
fn bare_seconds(micros: u64, places: usize) -> String {
    let text = words::seconds(micros, places);
    text.strip_prefix("0.")
        .map_or(text.clone(), |fraction| format!(".{fraction}"))
}

fn interval(micros: u64) -> String {
    let seconds = micros / 1_000_000;
    let larger = [
        (seconds / 86_400, "day"),
        (seconds / 3600 % 24, "hour"),
        (seconds / 60 % 60, "minute"),
    ];
    let mut parts: Vec<String> = larger
        .into_iter()
        .filter(|(number, _)| *number > 0)
        .map(|(number, unit)| count(number, unit))
        .collect();
    match micros % 60_000_000 {
        0 if !parts.is_empty() => {}
        1_000_000 => parts.push("1 second".to_owned()),
        rest => parts.push(format!("{} seconds", bare_seconds(rest, 6))),
    }
    parts.join(" ")
}

impl Documentation {
    pub fn new(colour: bool) -> Self {
        Documentation {
            colour,
            level: 0,
            failures: 0,
        }
    }

    fn next_failure(&mut self) -> String {
        self.failures += 1;
        format!(" (FAILED - {})", self.failures)
    }

    fn test(&mut self, page: &mut Page<'_>, target: &Target, id: usize) {
        let Some(record) = target.test(id) else {
            return;
        };
        let result = &record.result;
        let (ink, remark) = match result.outcome() {
            Outcome::Success if record.is_flaky() => (Ink::Yellow, " (FLAKY)".to_owned()),
            Outcome::Success => (Ink::Green, String::new()),
            Outcome::Disabled if result.disabled_reason.is_empty() => {
                (Ink::Yellow, " (DISABLED)".to_owned())
            }
            Outcome::Disabled => (
                Ink::Yellow,
                format!(" (DISABLED - {})", result.disabled_reason),
            ),
            Outcome::Failure | Outcome::Error => (Ink::Red, self.next_failure()),
        };
        page.print(
            self.level,
            ink,
            &format!(
                "{} [{} sec]{remark}",
                target.tree.node(id).label(),
                bare_seconds(result.duration, 3)
            ),
        );
        page.print(self.level, Ink::Plain, &result.output);
    }
}

impl Writer for Documentation {
    fn visit(&mut self, report: &Report, target: &Target, visit: Visit, out: &mut String) {
        let mut page = Page {
            out,
            colour: self.colour,
        };
        let output =
            |side: Option<&Execution>| side.map(|side| side.output.clone()).unwrap_or_default();
        match visit {
            Visit::BeginTarget if report.has_several_targets() => {
                page.heading(&format!("== Target {} ==", target.name))
            }
            Visit::BeginTarget | Visit::EndTarget => {}
            Visit::Enter(id) => {
                page.print(self.level, Ink::Plain, target.tree.node(id).label());
                self.level += 1;
                page.print(self.level, Ink::Plain, &output(target.opening(id)));
            }
            Visit::Test(id) => self.test(&mut page, target, id),
            Visit::Leave(id) => {
                page.print(self.level, Ink::Plain, &output(target.closing(id)));
                if target.scope_failure(id).is_some() {
                    page.print(
                        self.level,
                        Ink::Red,
                        &format!("{}{}", words::HOOKS_CASE, self.next_failure()),
                    );
                }
                self.level -= 1;
                if self.level == 0 {
                    page.blank(0);
                }
            }
        }
    }

    fn finish(&mut self, report: &Report, out: &mut String) {
        let mut page = Page {
            out,
            colour: self.colour,
        };
        failures(&mut page, report);
        warnings(&mut page, report);
        repeats(&mut page, report);
        closing(&mut page, report);
        page.blank(0);
    }
}

fn failures(page: &mut Page<'_>, report: &Report) {
    let all = || {
        let targets = report.targets.iter();
        targets.flat_map(|target| target.each_problem().map(move |problem| (target, problem)))
    };
    let total = all().count();
    if total > 0 {
        page.heading("Failures:");
    }
    let width = total.to_string().len() + 2;
    for (number, (target, (id, result))) in (1..).zip(all()) {
        let node = target.tree.node(id);
        let name = if node.is_test() {
            node.name.clone()
        } else {
            format!("{} ({})", target.tree.path(id), words::HOOKS_CASE)
        };
        page.print(
            0,
            Ink::Plain,
            &format!("{number:width$}) {}", report.qualified(target, &name)),
        );
        page.print(3, Ink::Red, &errors_text(&result));
        for failure in &result.failures {
            page.print(
                3,
                Ink::Red,
                &words::failure_text(&utgrid_proto::Failure {
                    caller: String::new(),
                    ..failure.clone()
                }),
            );
            page.print(3, Ink::Cyan, &failure.caller);
            page.blank(3);
        }
    }
}

fn warnings(page: &mut Page<'_>, report: &Report) {
    let total = report.counts().warnings;
    if total == 0 {
        return;
    }
    page.blank(0);
    page.heading("Warnings:");
    let (width, mut number) = (total.to_string().len(), 0);
    for target in &report.targets {
        for id in target
            .children_first()
            .into_iter()
            .filter(|&id| target.warnings(id).next().is_some())
        {
            for warning in target.warnings(id) {
                number += 1;
                page.print(
                    1,
                    Ink::Plain,
                    &format!(
                        "{number:width$}) {}",
                        report.qualified(target, &target.tree.path(id))
                    ),
                );
                page.print(3, Ink::Red, warning);
            }
            page.blank(0);
        }
    }
}

fn repeats(page: &mut Page<'_>, report: &Report) {
    let mut number = 0;
    for target in &report.targets {
        for id in 0..target.tree.len() {
            let (remark, text) = match target.test(id) {
                Some(record) => (record.word(), earlier_text(target, record)),
                None => (words::HOOKS_CASE, words::earlier_hooks_text(target, id)),
            };
            if text.is_empty() {
                continue;
            }
            number += 1;
            if number == 1 {
                page.heading("Earlier attempts:");
            }
            let name = report.qualified(target, &target.tree.path(id));
            page.print(1, Ink::Plain, &format!("{number}) {name} ({remark})"));
            page.print(3, Ink::Yellow, &text);
            page.blank(0);
        }
    }
}

fn closing(page: &mut Page<'_>, report: &Report) {
    let findings = |loses_tests: bool| {
        let mut lines = Vec::new();
        for target in &report.targets {
            let found = target
                .diagnostics
                .iter()
                .filter(|found| found.loses_tests == loses_tests);
            lines.extend(found.map(|found| report.qualified(target, &diagnostic::one_line(found))));
        }
        lines
    };
    let differences = report
        .differences()
        .into_iter()
        .map(|(key, row)| format!("{key} ({})", row_text(report, &row)));
    let sections = [
        (
            "Tests left out by their annotations (see `utgrid lint`):",
            findings(true),
        ),
        (
            "Tests weakened by their annotations (see `utgrid lint`):",
            findings(false),
        ),
        (
            "Outcomes that differ between targets:",
            differences.collect(),
        ),
        ("Notes:", report.notices.clone()),
    ];
    for (title, lines) in sections
        .into_iter()
        .filter(|(_, lines): &(_, Vec<String>)| !lines.is_empty())
    {
        page.heading(title);
        for line in &lines {
            page.print(1, Ink::Yellow, line);
        }
        page.blank(0);
    }

    let counts = report.counts();
    page.print(
        0,
        Ink::Plain,
        &format!("Finished in {}", interval(report.duration())),
    );
    let is_clean = counts.bad() + counts.warnings == 0 && report.problem().is_none();
    page.print(
        0,
        if is_clean { Ink::Green } else { Ink::Red },
        &totals(&counts),
    );
    if counts.failed_scopes > 0 {
        page.print(
            0,
            Ink::Red,
            &format!(
                "{} failed in beforeall or afterall hooks.",
                count(counts.failed_scopes, "suite")
            ),
        );
    }
    if counts.flaky > 0 {
        page.print(
            0,
            Ink::Yellow,
            &format!(
                "{} passed only when run again.",
                count(counts.flaky, "flaky test")
            ),
        );
    }
    if let Some(problem) = report.problem() {
        page.print(
            0,
            Ink::Red,
            &format!("{}: {problem}", report.problem_heading()),
        );
    }
    if report.request.seed != 0 {
        page.print(
            0,
            Ink::Plain,
            &format!(
                "Tests were executed with random order seed '{}'.",
                report.request.seed
            ),
        );
    }
}

/// The notes and totals that end the documentation report, for a terminal that shows another format.
pub fn closing_lines(report: &Report, colour: bool) -> String {
    let mut out = String::new();
    closing(
        &mut Page {
            out: &mut out,
            colour,
        },
        report,
    );
    out
}

#[cfg(test)]
mod tests {
    #[test]
    fn durations_read_as_in_utplsql() {
        let texts =
            [0, 41_200, 1_000_000, 10_000_000, 123_500_000, 3_600_000_000].map(super::interval);
        assert_eq!(
            texts,
            [
                "0 seconds",
                ".0412 seconds",
                "1 second",
                "10 seconds",
                "2 minutes 3.5 seconds",
                "1 hour"
            ]
        );
    }
}
