//! TeamCity's service messages.

use utgrid_proto::{Execution, Outcome, Role};
use utgrid_shared::text::printable;

use super::Writer;
use super::words::{HOOKS_CASE, history_text, local_time};
use crate::run::Report;
use crate::target::Target;
use crate::walk::Visit;

pub struct Teamcity;

/// Escaped, and cut where utPLSQL cuts it, but never inside an escape.
fn value(text: &str, limit: usize) -> String {
    let escape = |c: char| match c {
        '\'' | '|' | '[' | ']' => format!("|{c}"),
        '\n' => "|n".to_owned(),
        '\u{2028}' => "|l".to_owned(),
        '\u{2029}' => "|p".to_owned(),
        _ => c.to_string(),
    };
    let (mut escaped, mut length, mut cut) = (String::new(), 0, 0);
    for piece in printable(text).chars().map(escape) {
        length += piece.chars().count();
        if length > limit {
            return format!("{}|[...|]", &escaped[..cut]);
        }
        escaped += &piece;
        if length + 7 <= limit {
            cut = escaped.len();
        }
    }
    escaped
}

/// `values` are in alphabetical order; empty ones are left out.
fn message(out: &mut String, name: &str, at: u64, values: &[(&str, &str)]) {
    *out += &format!(
        "##teamcity[{name} timestamp='{}'",
        local_time(at, "%Y-%m-%dT%H:%M:%S%.3f%z")
    );
    for (key, text) in values.iter().filter(|(_, text)| !text.is_empty()) {
        *out += &format!(
            " {key}='{}'",
            value(
                text,
                if name == "testStdOut" {
                    usize::MAX
                } else {
                    2000
                }
            )
        );
    }
    *out += "]\n";
}

fn heading(role: Role) -> &'static str {
    match role {
        Role::BeforeAll => "Before all exception:",
        Role::BeforeEach => "Before each exception:",
        Role::BeforeTest => "Before test exception:",
        Role::Test => "Test exception:",
        Role::AfterTest => "After test exception:",
        Role::AfterEach => "After each exception:",
        Role::AfterAll => "After all exception:",
    }
}

fn test(out: &mut String, name: &str, result: &Execution, history: &str, fallback_time: u64) {
    let start = if result.started_at > 0 {
        result.started_at
    } else {
        fallback_time
    };
    let end = start + result.duration;
    message(
        out,
        "testStarted",
        start,
        &[("captureStandardOutput", "true"), ("name", name)],
    );
    for (kind, text) in [
        ("testStdOut", result.output.as_str()),
        ("testStdErr", history),
    ] {
        if !text.is_empty() {
            message(out, kind, end, &[("name", name), ("out", text)]);
        }
    }
    match result.outcome() {
        Outcome::Disabled => message(
            out,
            "testIgnored",
            end,
            &[("message", &result.disabled_reason), ("name", name)],
        ),
        Outcome::Error => {
            let stacks: String = result
                .errors
                .iter()
                .map(|fault| format!("{}\n{}\n", heading(fault.role()), fault.text))
                .collect();
            message(out, "testStdErr", end, &[("name", name), ("out", &stacks)]);
            // Spelled as utPLSQL spells it.
            message(
                out,
                "testFailed",
                end,
                &[
                    ("details", &stacks),
                    ("message", "Error occured"),
                    ("name", name),
                ],
            );
        }
        Outcome::Success | Outcome::Failure => {}
    }
    for failure in &result.failures {
        message(
            out,
            "testFailed",
            end,
            &[
                ("details", &failure.message),
                ("message", &failure.description),
                ("name", name),
            ],
        );
    }
    message(
        out,
        "testFinished",
        end,
        &[
            ("duration", &(result.duration / 1000).to_string()),
            ("name", name),
        ],
    );
}

impl Writer for Teamcity {
    fn visit(&mut self, report: &Report, target: &Target, visit: Visit, out: &mut String) {
        let suite = |id: usize| match target.tree.node(id).description.replace('.', "") {
            description if description.is_empty() => target.tree.path(id),
            description => description,
        };
        let period = |id: usize| {
            target
                .period(id)
                .unwrap_or(report.started_at..report.started_at)
        };
        match visit {
            Visit::BeginTarget if report.has_several_targets() => message(
                out,
                "testSuiteStarted",
                report.started_at,
                &[("name", &target.name)],
            ),
            Visit::EndTarget if report.has_several_targets() => message(
                out,
                "testSuiteFinished",
                report.updated_at,
                &[("name", &target.name)],
            ),
            Visit::BeginTarget | Visit::EndTarget => {}
            Visit::Enter(id) => message(
                out,
                "testSuiteStarted",
                period(id).start,
                &[("name", &suite(id))],
            ),
            Visit::Test(id) => {
                if let Some(record) = target.test(id) {
                    test(
                        out,
                        &target.procedure_name(id),
                        &record.result,
                        &history_text(target, record),
                        report.started_at,
                    );
                }
            }
            Visit::Leave(id) => {
                if let Some(result) = target.scope_failure(id) {
                    test(
                        out,
                        &format!("{}.{HOOKS_CASE}", target.tree.path(id)),
                        &result,
                        "",
                        period(id).end,
                    );
                }
                message(
                    out,
                    "testSuiteFinished",
                    period(id).end,
                    &[("name", &suite(id))],
                );
            }
        }
    }

    fn finish(&mut self, report: &Report, out: &mut String) {
        if let Some(problem) = report.problem() {
            message(
                out,
                "buildProblem",
                report.updated_at,
                &[("description", problem)],
            );
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_long_value_is_cut_between_escapes() {
        assert_eq!(super::value(&"x".repeat(2000), 2000).len(), 2000);
        assert_eq!(
            super::value(&"x".repeat(2001), 2000),
            format!("{}|[...|]", "x".repeat(1993))
        );
        assert_eq!(
            super::value(&"'".repeat(1001), 2000),
            format!("{}|[...|]", "|'".repeat(996))
        );
    }
}
