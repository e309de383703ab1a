//! Mistakes that utPLSQL passes over in silence.

use std::collections::HashSet;

use utgrid_proto::{Node, Role};

use super::effect::Effect;
use super::findings::Findings;
use super::hooks::hook_list;
use super::placement;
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
            Effect::LosesTests,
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
            Effect::LosesTests,
        );
    }
    let has_tests = reading.annotations.iter().any(|found| found.name == "test");
    for miss in reading
        .near_misses
        .iter()
        .filter(|miss| KNOWN.contains(&&*miss.name))
    {
        let effect = match &*miss.name {
            "suite" if nodes.is_empty() => Effect::LosesTests,
            name => Effect::of_ignoring(name),
        };
        if effect == Effect::LosesTests || !nodes.is_empty() {
            let name = &miss.name;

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
                &format!("write `--%{name}` on a line of its own"),
                effect,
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
            Effect::LosesTests,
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
            Effect::LosesTests,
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
            Effect::LosesTests,
        );
    }
}

fn check_suite(reading: &Reading<'_>, package: &str, findings: &mut Findings<'_>) {
    placement::check(reading, findings);
    let declared: HashSet<&str> = reading.declared.iter().map(|found| &*found.name).collect();
    for annotation in reading
        .annotations
        .iter()
        .filter(|found| KNOWN.contains(&&*found.name))
    {
        check_spelling(annotation, findings);
        let list = if annotation.lists_hooks() {
            annotation.text
        } else {
            ""
        };
        for hook in hook_list(list, Role::Test) {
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
    let name = &annotation.name;
    let line = annotation.line;
    if annotation.written_name.eq_ignore_ascii_case("tag") {
        let message = "utgrid reads `--%tag` as `--%tags`, but utPLSQL ignores it".to_owned();
        findings.note("singular-tag", line, message, "write `--%tags`");
    }
    // These do their work without a text.
    let is_text_optional =
        name == "test" || (annotation.is_scope_hook() && !annotation.lists_hooks());
    let effect = if is_text_optional {
        Effect::Harmless
    } else {
        Effect::of_ignoring(name)
    };
    if name == "testcase" && annotation.procedure.is_some() {
        // The case has a finding of its own.
    } else if annotation.ignored.starts_with('(') {
        let message = format!(
            "the line does not end with a closing bracket, so the text of `--%{name}` is ignored"
        );
        findings.add(
            "unclosed-bracket",
            line,
            message,
            "end the line with `)`",
            effect,
        );
    } else if !annotation.ignored.is_empty()
        && name != "endcontext"
        && !annotation.ignored.starts_with("--")
    {
        let message =
            format!("the text after `--%{name}` is ignored, because it is not in brackets");
        findings.add(
            "missing-brackets",
            line,
            message,
            &format!("write `--%{name}(...)`"),
            effect,
        );
    }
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
