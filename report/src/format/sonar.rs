//! SonarQube's generic test execution report.

use utgrid_proto::Outcome;

use super::words::{errors_text, failures_text};
use super::xml::Xml;
use super::{Options, case};
use crate::run::Report;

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
            let flaky = if case.outcome() == Outcome::Success && !case.history.is_empty() {
                " (flaky)"
            } else {
                ""
            };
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
