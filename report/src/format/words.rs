//! Wording and numbers that several formats share. None of it depends on the locale.

use chrono::{DateTime, Local};
use utgrid_proto::{Execution, Failure, Outcome, Repeat};

use crate::records::Excuse;
use crate::run::{Report, Row};
use crate::target::{Counts, Target, TestRecord};
use crate::verdict::{HookResult, Side};

/// The name of the stand-in test case that carries a scope's failure in formats that know only tests.
pub const HOOKS_CASE: &str = "beforeall and afterall";

/// With a point, at most `places` decimals and no trailing zeros.
pub fn seconds(micros: u64, places: usize) -> String {
    let text = format!("{:.places$}", micros as f64 / 1e6);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

pub fn local_time(at: u64, pattern: &str) -> String {
    let time = DateTime::from_timestamp_micros(i64::try_from(at).unwrap_or(0)).unwrap_or_default();
    time.with_timezone(&Local).format(pattern).to_string()
}

pub fn failure_text(failure: &Failure) -> String {
    let description =
        (!failure.description.is_empty()).then(|| format!("\"{}\"", failure.description));
    let parts = description
        .as_deref()
        .into_iter()
        .chain([failure.message.as_str(), &failure.caller]);
    parts
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn failures_text(result: &Execution) -> String {
    result
        .failures
        .iter()
        .map(failure_text)
        .collect::<Vec<_>>()
        .join("\n")
}

pub fn errors_text(result: &Execution) -> String {
    result
        .errors
        .iter()
        .map(|fault| fault.text.as_str())
        .collect::<Vec<_>>()
        .join("\n")
}

/// Errors, then failed expectations.
pub fn problem_text(result: &Execution) -> String {
    format!("{}\n{}", errors_text(result), failures_text(result))
        .trim_matches('\n')
        .to_owned()
}

/// Says that a test was run again, and what happened before. Empty for most tests.
pub fn earlier_text(target: &Target, record: &TestRecord) -> String {
    let describe = |earlier: &TestRecord| {
        let attempt = target.attempt_of(earlier);
        let sequel = match attempt.map(|attempt| attempt.repeat) {
            _ if earlier.excuse == Some(Excuse::Slice) => {
                "its package, which had been cut, was run again whole"
            }
            Some(Repeat::Alone) => "its unit was run again alone",
            Some(Repeat::Recover) => "its unit was run again after a lost session",
            _ => "it was retried",
        };
        let number = attempt.map_or(1, |attempt| attempt.started.attempt);
        format!(
            "Attempt {number} {}, and {sequel}:\n{}",
            earlier.result.outcome().word(),
            problem_text(&earlier.result)
        )
    };
    record
        .earlier
        .iter()
        .map(describe)
        .collect::<Vec<_>>()
        .join("\n")
}

/// [`earlier_text`] for a scope's hooks.
pub fn earlier_hooks_text(target: &Target, id: usize) -> String {
    let describe = |earlier: &HookResult| {
        let hooks = if earlier.side == Side::Opening {
            "beforeall"
        } else {
            "afterall"
        };
        let (word, text) = (
            earlier.result.outcome().word(),
            problem_text(&earlier.result),
        );
        format!(
            "In attempt {} the {hooks} hooks {word}, and they were run again:\n{text}",
            earlier.attempt
        )
    };
    target
        .earlier_hooks(id)
        .iter()
        .map(describe)
        .collect::<Vec<_>>()
        .join("\n")
}

/// [`earlier_text`], and that the test is flaky if it is.
pub fn history_text(target: &Target, record: &TestRecord) -> String {
    format!(
        "{}{}",
        if record.is_flaky() {
            "Flaky: it passed only when run again.\n"
        } else {
            ""
        },
        earlier_text(target, record)
    )
}

pub fn totals(counts: &Counts) -> String {
    let Counts {
        failed,
        errored,
        disabled,
        warnings,
        ..
    } = counts;
    format!(
        "{} tests, {failed} failed, {errored} errored, {disabled} disabled, {warnings} warning(s)",
        counts.tests()
    )
}

pub fn cell(outcome: Option<Outcome>) -> &'static str {
    outcome.map_or("missing", Outcome::word)
}

/// `19c: passed, 23ai: failed`
pub fn row_text(report: &Report, row: &Row) -> String {
    let planned = report
        .targets
        .iter()
        .zip(row)
        .filter(|(target, _)| target.is_planned);
    planned
        .map(|(target, outcome)| format!("{}: {}", target.name, cell(*outcome)))
        .collect::<Vec<_>>()
        .join(", ")
}

/// The output of a scope's beforeall and afterall hooks, and their error stacks, also of earlier attempts.
pub fn hook_texts(target: &Target, id: usize) -> (String, String) {
    let sides = || target.opening(id).into_iter().chain(target.closing(id));
    let stacks: Vec<String> = sides()
        .map(errors_text)
        .chain([earlier_hooks_text(target, id)])
        .filter(|text| !text.is_empty())
        .collect();
    (
        sides().map(|side| side.output.as_str()).collect(),
        stacks.join("\n"),
    )
}
