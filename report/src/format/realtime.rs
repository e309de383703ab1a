//! One XML document per event, as utPLSQL's realtime reporter sends them to IDEs.

use std::ops::Range;

use utgrid_proto::Execution;

use super::Writer;
use super::words::{history_text, hook_texts, local_time, problem_text, seconds};
use super::xml::Xml;
use crate::run::Report;
use crate::target::{Counts, Target};
use crate::walk::Visit;

#[derive(Default)]
pub struct Realtime {
    /// Set by the first event.
    total: Option<String>,
    tests_seen: usize,
}

fn event(kind: &str, element: &'static str, id: Option<&str>) -> Xml {
    let mut xml = Xml::new();
    xml.open("event", &[("type", kind)]);
    xml.open(element, id.map(|id| ("id", id)).as_slice());
    xml
}

fn path(report: &Report, target: &Target, id: usize) -> String {
    report.qualified(target, &target.tree.path(id))
}

fn stats(xml: &mut Xml, period: Range<u64>, duration: u64, counts: Counts) {
    const TIME: &str = "%Y-%m-%dT%H:%M:%S%.6f";
    xml.optional("startTime", &local_time(period.start, TIME));
    xml.optional("endTime", &local_time(period.end, TIME));
    xml.optional("executionTime", &seconds(duration, 6));
    xml.open("counter", &[]);
    let failures = counts.failed + counts.failed_scopes;
    let numbers = [
        ("disabled", counts.disabled),
        ("success", counts.passed),
        ("failure", failures),
        ("error", counts.errored),
        ("warning", counts.warnings),
    ];
    for (name, number) in &numbers {
        xml.optional(name, &number.to_string());
    }
    xml.close();
}

fn paragraphs<'t>(texts: impl IntoIterator<Item = &'t String>) -> String {
    texts
        .into_iter()
        .map(String::as_str)
        .filter(|text| !text.is_empty())
        .collect::<Vec<_>>()
        .join("\n\n")
}

fn item(xml: &mut Xml, report: &Report, target: &Target, id: usize, tests: &mut usize) {
    let (tree, node) = (&target.tree, target.tree.node(id));
    xml.open(
        if node.is_test() { "test" } else { "suite" },
        &[("id", &path(report, target, id))],
    );
    if node.is_test() {
        xml.optional("executableType", "test");
        xml.optional("ownerName", tree.owner_or(id, &target.database.schema));
        xml.optional("objectName", &tree.node(tree.package(id)).name);
        xml.optional("procedureName", &node.name);
        xml.optional("disabled", &node.details().disabled.to_string());
        xml.optional("disabledReason", &node.details().disabled_reason);
    }
    xml.optional("name", &node.name);
    xml.optional("description", &node.description);
    if node.is_test() {
        *tests += 1;
        xml.optional("testNumber", &tests.to_string());
    } else {
        xml.open("items", &[]);
        for child in tree.children(id) {
            item(xml, report, target, child, tests);
        }
        xml.close();
    }
    xml.close();
}

fn expectations(xml: &mut Xml, result: &Execution) {
    if !result.failures.is_empty() {
        xml.open("failedExpectations", &[]);
        for failure in &result.failures {
            xml.open("expectation", &[]);
            xml.optional("description", &failure.description);
            xml.optional("message", &failure.message);
            xml.optional("caller", &failure.caller);
            xml.close();
        }
        xml.close();
    }
}

impl Realtime {
    fn announce(&mut self, report: &Report, out: &mut String) -> String {
        let write = || {
            let (mut xml, mut tests) = (event("pre-run", "items", None), 0);
            for target in &report.targets {
                for root in target.tree.roots() {
                    item(&mut xml, report, target, root, &mut tests);
                }
            }
            xml.close();
            xml.optional("totalNumberOfTests", &tests.to_string());
            *out += &xml.finish();
            tests.to_string()
        };
        self.total.get_or_insert_with(write).clone()
    }
}

impl Writer for Realtime {
    fn needs_whole_plan(&self) -> bool {
        true
    }

    fn visit(&mut self, report: &Report, target: &Target, visit: Visit, out: &mut String) {
        let total = self.announce(report, out);
        let add_stats = |xml: &mut Xml, id: usize| {
            let period = target
                .period(id)
                .unwrap_or(report.started_at..report.started_at);
            stats(
                xml,
                period,
                target.duration(id),
                target.counts(target.tree.subtree(id)),
            );
        };
        match visit {
            Visit::BeginTarget | Visit::EndTarget => {}
            Visit::Enter(id) => {
                *out += &event("pre-suite", "suite", Some(&path(report, target, id))).finish()
            }
            Visit::Test(id) => {
                let Some(record) = target.test(id) else {
                    return;
                };
                self.tests_seen += 1;
                let [before, mut xml] = ["pre-test", "post-test"].map(|kind| {
                    let mut xml = event(kind, "test", Some(&path(report, target, id)));
                    xml.optional("testNumber", &self.tests_seen.to_string());
                    xml.optional("totalNumberOfTests", &total);
                    xml
                });
                add_stats(&mut xml, id);
                xml.optional(
                    "errorStack",
                    &paragraphs(record.result.errors.iter().map(|fault| &fault.text)),
                );
                xml.optional("serverOutput", &record.result.output);
                expectations(&mut xml, &record.result);
                xml.optional(
                    "warnings",
                    &paragraphs(target.warnings(id).chain([&history_text(target, record)])),
                );
                *out += &(before.finish() + &xml.finish());
            }
            Visit::Leave(id) => {
                let mut xml = event("post-suite", "suite", Some(&path(report, target, id)));
                add_stats(&mut xml, id);
                let (output, stacks) = hook_texts(target, id);
                let failure = target.scope_failure(id).map(|result| {
                    problem_text(&Execution {
                        errors: Vec::new(),
                        ..result
                    })
                });
                xml.optional(
                    "errorStack",
                    &paragraphs([&stacks].into_iter().chain(&failure)),
                );
                xml.optional("serverOutput", &output);
                xml.optional("warnings", &paragraphs(target.warnings(id)));
                *out += &xml.finish();
            }
        }
    }

    fn finish(&mut self, report: &Report, out: &mut String) {
        self.announce(report, out);
        let mut xml = event("post-run", "run", None);
        stats(
            &mut xml,
            report.started_at..report.updated_at,
            report.duration(),
            report.counts(),
        );
        xml.optional("errorStack", report.problem().unwrap_or_default());
        *out += &xml.finish();
    }
}
