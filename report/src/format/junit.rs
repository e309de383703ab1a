//! JUnit XML, nested as utPLSQL writes it or flat.

use utgrid_proto::{NodeKind, Outcome};

use super::case::{self, Case, Group};
use super::words::{errors_text, failures_text, seconds};
use super::xml::Xml;
use crate::run::Report;
use crate::target::Counts;

pub fn nested(report: &Report) -> String {
    write(report, &case::tree(report))
}

pub fn flat(report: &Report) -> String {
    write(report, &case::packages(report))
}

fn numbers(counts: Counts) -> [String; 4] {
    [
        counts.tests(),
        counts.disabled,
        counts.errored,
        counts.failed,
    ]
    .map(|number| number.to_string())
}

fn write(report: &Report, groups: &[Group<'_>]) -> String {
    let mut xml = Xml::new();
    let [tests, disabled, errors, failures] = numbers(groups.iter().map(Group::counts).sum());
    let time = seconds(report.duration(), 6);
    xml.open(
        "testsuites",
        &[
            ("tests", &tests),
            ("disabled", &disabled),
            ("errors", &errors),
            ("failures", &failures),
            ("name", ""),
            ("time", &time),
        ],
    );
    let mut written = 0;
    for group in groups {
        write_group(&mut xml, group, &mut written);
    }
    xml.finish()
}

fn write_group(xml: &mut Xml, group: &Group<'_>, written: &mut usize) {
    *written += 1;
    let [tests, disabled, errors, failures] = numbers(group.counts());
    xml.open(
        "testsuite",
        &[
            ("tests", &tests),
            ("id", &written.to_string()),
            ("package", &group.path),
            ("disabled", &disabled),
            ("errors", &errors),
            ("failures", &failures),
            ("name", &group.label),
            ("time", &seconds(group.duration, 6)),
        ],
    );
    for inner in &group.groups {
        write_group(xml, inner, written);
    }
    for case in &group.cases {
        write_case(xml, case);
    }
    if group.is_kind(NodeKind::Suite) || group.is_kind(NodeKind::Context) {
        xml.leaf("system-out", &[], &group.output);
        xml.leaf("system-err", &[], &group.stacks);
    }
    xml.close();
}

fn write_case(xml: &mut Xml, case: &Case<'_>) {
    let result = &*case.result;
    let (assertions, time) = (result.assertions.to_string(), seconds(result.duration, 6));
    let mut attributes = vec![
        ("classname", &*case.class),
        ("assertions", &assertions),
        ("name", case.label),
        ("time", &time),
    ];
    let (status, detail) = match case.outcome() {
        Outcome::Success if !case.is_flaky => (None, None),
        Outcome::Success => (Some("Flaky"), None),
        Outcome::Disabled => (
            Some("Disabled"),
            Some(("skipped", result.disabled_reason.clone())),
        ),
        Outcome::Error => (Some("Error"), Some(("error", errors_text(result)))),
        Outcome::Failure => (Some("Failure"), Some(("failure", failures_text(result)))),
    };
    attributes.extend(status.map(|status| ("status", status)));
    xml.open("testcase", &attributes);
    if let Some((element, text)) = detail {
        xml.leaf(element, &[], &text);
    }
    xml.leaf("system-out", &[], &result.output);
    xml.leaf("system-err", &[], &case.history);
    xml.close();
}
