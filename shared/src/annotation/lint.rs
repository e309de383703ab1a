//! Mistakes that utPLSQL passes over in silence.

use std::collections::HashSet;

use utgrid_proto::{Node, Role};

use super::builder::hook_list;
use super::findings::Findings;
use super::reader::{Annotation, Reading};
use super::warning::{KNOWN, likely_meant};

pub fn check_spec(reading: &Reading<'_>, nodes: &[Node], findings: &mut Findings<'_>) {
    if findings.is_refused() {
        return;
    }
    if let Some(line) = reading.unclosed_quote {
        let message =
            "this quote is never closed, so the annotations after it are not read".to_owned();
        findings.add(
            "unclosed-quote",
            line,
            message,
            "close it, or put the text in a `--` comment",
            true,
        );
    }
    if let Some(line) = reading.unclosed_comment {
        let message =
            "this comment is never closed, so the annotations after it are not read".to_owned();
        findings.add(
            "unclosed-comment",
            line,
            message,
            "close it with `*/`",
            true,
        );
    }
    let has_tests = reading.annotations.iter().any(|found| found.name == "test");
    for miss in reading
        .near_misses
        .iter()
        .filter(|miss| KNOWN.contains(&&*miss.name))
    {
        let loses_tests = miss.name == "test" || (miss.name == "suite" && nodes.is_empty());
        if loses_tests || !nodes.is_empty() {
            let (name, alone) = (&miss.name, "on a line of its own");
            let why = if miss.follows_code {
                "it follows code on its line"
            } else {
                "of the way it starts"
            };
            let message = format!("this `%{name}` is not an annotation, because {why}");
            findings.add(
                "not-an-annotation",
                miss.line,
                message,
                &format!("write `--%{name}` {alone}"),
                loses_tests,
            );
        }
    }
    match nodes.first() {
        Some(suite) => check_suite(reading, &suite.name, findings),
        None => explain_missing_suite(reading, has_tests, findings),
    }
}

fn explain_missing_suite(reading: &Reading<'_>, has_tests: bool, findings: &mut Findings<'_>) {
    let annotations = &reading.annotations;
    let lost = "so the package is not a suite and none of its tests run";
    if let Some(bound) = annotations.iter().find(|found| found.name == "suite") {
        let message = format!(
            "`--%suite` touches `{}`, {lost}",
            bound.procedure.as_deref().unwrap_or_default()
        );
        findings.add(
            "touching-suite",
            bound.line,
            message,
            "put a blank line after the package's annotations",
            true,
        );
    } else if let Some(slip) = annotations
        .iter()
        .find(|found| likely_meant(&found.name) == Some("suite"))
    {
        let message = format!("`--%{}` is not an annotation, {lost}", slip.name);
        findings.add(
            "misspelt",
            slip.line,
            message,
            "did you mean `--%suite`?",
            true,
        );
    } else if has_tests && !reading.near_misses.iter().any(|miss| miss.name == "suite") {
        let line = annotations
            .iter()
            .find(|found| found.name == "test")
            .map_or(1, |test| test.line);
        let remedy = "add `--%suite` at the top of the specification, with a blank line after it";
        findings.add(
            "no-suite",
            line,
            format!("there is no `--%suite`, {lost}"),
            remedy,
            true,
        );
    }
}

fn check_suite(reading: &Reading<'_>, package: &str, findings: &mut Findings<'_>) {
    let marked_as_test = reading
        .annotations
        .iter()
        .filter(|found| found.name == "test");
    let tests: HashSet<&str> = marked_as_test
        .filter_map(|test| test.procedure.as_deref())
        .collect();
    let declared: HashSet<&str> = reading.declared.iter().map(|(name, _)| &**name).collect();
    for annotation in reading
        .annotations
        .iter()
        .filter(|found| KNOWN.contains(&&*found.name))
    {
        check_spelling(annotation, findings);
        match annotation.procedure.as_deref() {
            None => check_floating(annotation, reading, &tests, findings),
            Some(procedure) => {
                check_bound(annotation, procedure, tests.contains(procedure), findings)
            }
        }
        let takes_list = match &*annotation.name {
            "beforetest" | "aftertest" => annotation.procedure.is_some(),
            name => is_scope_hook(name) && annotation.procedure.is_none(),
        };
        for hook in hook_list(if takes_list { annotation.text } else { "" }, Role::Test) {
            let is_own = hook.owner.is_empty()
                && (hook.package.is_empty() || hook.package.to_lowercase() == package);
            if is_own
                && !declared.contains(hook.procedure.trim_matches('"').to_lowercase().as_str())
            {
                let message = format!(
                    "the hook `{}` is not declared in this specification",
                    hook.procedure
                );
                findings.note(
                    "unknown-hook",
                    annotation.line,
                    message,
                    "declare it, or write `package.procedure`",
                );
            }
        }
    }
}

fn check_spelling(annotation: &Annotation<'_>, findings: &mut Findings<'_>) {
    let (name, line) = (&annotation.name, annotation.line);
    if annotation.written_name.eq_ignore_ascii_case("tag") {
        let message = "utgrid reads `--%tag` as `--%tags`, but utPLSQL ignores it".to_owned();
        findings.note("singular-tag", line, message, "write `--%tags`");
    }
    if annotation.ignored.starts_with('(') {
        let message = format!(
            "the line does not end with a closing bracket, so the text of `--%{name}` is ignored"
        );
        findings.note("unclosed-bracket", line, message, "end the line with `)`");
    } else if !annotation.ignored.is_empty()
        && name != "endcontext"
        && !annotation.ignored.starts_with("--")
    {
        let message =
            format!("the text after `--%{name}` is ignored, because it is not in brackets");
        findings.note(
            "missing-brackets",
            line,
            message,
            &format!("write `--%{name}(...)`"),
        );
    }
}

fn check_floating(
    annotation: &Annotation<'_>,
    reading: &Reading<'_>,
    tests: &HashSet<&str>,
    findings: &mut Findings<'_>,
) {
    let name = &*annotation.name;
    let needs_procedure = matches!(name, "test" | "throws" | "beforetest" | "aftertest")
        || (is_scope_hook(name) && annotation.text.is_empty() && annotation.ignored.is_empty());
    if !needs_procedure {
        return;
    }
    let next = reading.declared.get(
        reading
            .declared
            .partition_point(|&(_, line)| line < annotation.line),
    );
    // A procedure with a `%test` of its own runs, so a stray one was meant for another.
    let next = next.filter(|(procedure, _)| name != "test" || !tests.contains(&**procedure));
    let from = next.map_or_else(
        || "any procedure".to_owned(),
        |(procedure, _)| format!("`{procedure}`"),
    );
    let remedy = "put it directly above its procedure, with no blank line or comment between them \
                  and no quotes around the procedure's name";
    let (code, effect) = if name == "test" {
        ("detached-test", "the test does not run")
    } else {
        ("detached", "it has no effect")
    };
    findings.add(
        code,
        annotation.line,
        format!("`--%{name}` is cut off from {from}, so {effect}"),
        remedy,
        name == "test",
    );
}

fn check_bound(
    annotation: &Annotation<'_>,
    procedure: &str,
    is_test: bool,
    findings: &mut Findings<'_>,
) {
    let name = &*annotation.name;
    let list_on_hook = is_scope_hook(name) && !is_test && !annotation.text.is_empty();
    if matches!(name, "suite" | "suitepath" | "context" | "name") || list_on_hook {
        let ignored = if list_on_hook { "its list" } else { "it" };
        let message = format!("`--%{name}` touches `{procedure}`, so {ignored} is ignored");
        findings.note(
            "misplaced",
            annotation.line,
            message,
            "put a blank line after it",
        );
    } else if !is_test && !is_scope_hook(name) && name != "endcontext" {
        let message = format!("`--%{name}` has no effect, because `{procedure}` is not a test");
        let remedy = "add `--%test`, or put a blank line after it if it is meant for the suite";
        findings.note("misplaced", annotation.line, message, remedy);
    }
}

fn is_scope_hook(name: &str) -> bool {
    matches!(name, "beforeall" | "afterall" | "beforeeach" | "aftereach")
}

pub fn check_body(reading: &Reading<'_>, findings: &mut Findings<'_>) {
    for annotation in reading
        .annotations
        .iter()
        .filter(|found| KNOWN.contains(&&*found.name))
    {
        let message = format!(
            "`--%{}` stands in a package body, where it has no effect",
            annotation.name
        );
        findings.note(
            "in-body",
            annotation.line,
            message,
            "annotations belong in the package specification",
        );
    }
}
