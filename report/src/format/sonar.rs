//! SonarQube's generic test execution report.

use utgrid_proto::Outcome;
use utgrid_shared::text::count;

use super::words::{errors_text, failures_text};
use super::xml::Xml;
use super::{Format, Options, case};
use crate::run::Report;

/// How many of the packages without a file a warning names.
const MOST_NAMED: usize = 5;

impl Options {
    /// SonarQube ignores whatever is reported under a path that is no file of the project, even
    /// a test that failed. Says what it would ignore of this report, if the format is one of its own.
    pub fn sonar_warning(&self, format: Format, report: &Report) -> Option<String> {
        match format {
            Format::Sonar => self.unmapped_tests(report),
            Format::CoverageSonar if report.request.coverage.as_ref()?.sources.is_empty() => Some(
                "SonarQube will ignore the coverage, because no file is mapped to its objects. \
                 Give -source_path the folder of the sources"
                    .to_owned(),
            ),
            _ => None,
        }
    }

    fn unmapped_tests(&self, report: &Report) -> Option<String> {
        let mut names = Vec::new();
        let mut tests = 0;
        for group in case::packages(report) {
            let is_unmapped = group
                .node
                .is_some_and(|(target, id)| self.file_of(target, id).is_none());
            if is_unmapped && !group.cases.is_empty() {
                tests += group.cases.len();
                names.push(group.path);
            }
        }
        names.sort();
        names.dedup();
        if names.is_empty() {
            return None;
        }
        let more = match names.len().saturating_sub(MOST_NAMED) {
            0 => String::new(),
            left => format!(" and {left} more"),
        };
        names.truncate(MOST_NAMED);
        Some(format!(
            "SonarQube will ignore {}, because no file is mapped to {}{more}. Give -test_path the \
             folder of the package bodies",
            count(tests, "test"),
            names.join(", ")
        ))
    }
}

pub fn write(report: &Report, options: &Options) -> String {
    let mut xml = Xml::new();
    xml.open("testExecutions", &[("version", "1")]);
    for group in case::packages(report) {
        let file = group
            .node
            .and_then(|(target, id)| options.file_of(target, id));
        xml.open("file", &[("path", file.unwrap_or(&group.path))]);
        for case in &group.cases {
            let result = &*case.result;
            let flaky = if case.is_flaky { " (flaky)" } else { "" };
            let name = group.node.map_or(case.name.to_owned(), |(target, _)| {
                report.qualified(target, case.name)
            }) + flaky;
            xml.open(
                "testCase",
                &[
                    ("name", &name),
                    ("duration", &((result.duration + 500) / 1000).to_string()),
                ],
            );
            match case.outcome() {
                Outcome::Success => {}
                Outcome::Disabled if result.disabled_reason.is_empty() => {
                    xml.leaf("skipped", &[("message", "skipped")], "")
                }
                Outcome::Disabled => {
                    xml.leaf("skipped", &[("message", &result.disabled_reason)], "")
                }
                Outcome::Error => xml.leaf(
                    "error",
                    &[("message", "encountered errors")],
                    &errors_text(result),
                ),
                Outcome::Failure => xml.leaf(
                    "failure",
                    &[("message", "some expectations have failed")],
                    &failures_text(result),
                ),
            }
            xml.close();
        }
        xml.close();
    }
    xml.finish()
}
