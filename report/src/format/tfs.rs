//! JUnit XML in the stricter form that Azure DevOps and TFS read.

use utgrid_proto::Outcome;

use super::case::{self, Case};
use super::words::{errors_text, failures_text, local_time, seconds};
use super::xml::Xml;
use crate::run::Report;

pub fn write(report: &Report) -> String {
    let mut xml = Xml::new();
    xml.open("testsuites", &[]);
    for (number, group) in (1..).zip(case::packages(report)) {
        let counts = group.counts();
        let first_test = group.node.and_then(|(target, id)| {
            target
                .tree
                .subtree(id)
                .find_map(|below| target.attempt_of(target.test(below)?))
        });
        xml.open(
            "testsuite",
            &[
                ("tests", &counts.tests().to_string()),
                ("id", &number.to_string()),
                ("package", &group.path),
                ("errors", &counts.errored.to_string()),
                ("failures", &counts.failed.to_string()),
                ("name", &group.label),
                ("time", &seconds(group.duration, 6)),
                (
                    "timestamp",
                    &local_time(report.updated_at, "%Y-%m-%dT%H:%M:%S"),
                ),
                (
                    "hostname",
                    first_test.map_or("localhost", |attempt| &attempt.started.agent_name),
                ),
            ],
        );
        xml.leaf("properties", &[], "");
        for case in &group.cases {
            write_case(&mut xml, case);
        }
        xml.leaf("system-out", &[], &group.output);
        // A case has no room to say that it is flaky.
        let repeated = group
            .cases
            .iter()
            .filter(|case| !case.history.is_empty())
            .map(|case| format!("\n{}: {}", case.name, case.history));
        xml.leaf(
            "system-err",
            &[],
            format!("{}{}", group.stacks, repeated.collect::<String>()).trim_start(),
        );
        xml.close();
    }
    xml.finish()
}

fn write_case(xml: &mut Xml, case: &Case<'_>) {
    let (result, name) = (&*case.result, case.name);
    xml.open(
        "testcase",
        &[
            ("classname", &case.class),
            ("name", case.label),
            ("time", &seconds(result.duration, 6)),
        ],
    );
    match case.outcome() {
        Outcome::Success => {}
        Outcome::Disabled if result.disabled_reason.is_empty() => xml.leaf("skipped", &[], ""),
        Outcome::Disabled => xml.leaf(
            "skipped",
            &[("type", "skipped"), ("message", &result.disabled_reason)],
            "",
        ),
        Outcome::Error => xml.leaf(
            "error",
            &[
                ("type", "error"),
                ("message", &format!("Error while executing {name}")),
            ],
            &errors_text(result),
        ),
        Outcome::Failure => xml.leaf(
            "failure",
            &[
                ("type", "failure"),
                ("message", &format!("Test {name} failed")),
            ],
            &failures_text(result),
        ),
    }
    xml.close();
}
