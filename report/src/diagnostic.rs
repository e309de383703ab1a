//! Shows what was found in annotations.

use serde_json::{Value, json};
use utgrid_proto::Diagnostic;
use utgrid_shared::text::for_terminal;

pub fn one_line(found: &Diagnostic) -> String {
    format!(
        "{}:{}: {}; {}",
        found.source, found.line, found.message, found.remedy
    )
}

/// As a compiler would, with `file:line` first so that editors can jump there.
pub fn in_full(found: &Diagnostic, colour: bool) -> String {
    let (level, ink) = if found.loses_tests {
        ("error", 31)
    } else {
        ("warning", 33)
    };
    let label = format!("{level}[{}]", found.code);
    let label = if colour {
        format!("\u{1b}[1;{ink}m{label}\u{1b}[0m")
    } else {
        label
    };
    let [source, message, excerpt, remedy] =
        [&found.source, &found.message, &found.excerpt, &found.remedy]
            .map(|text| for_terminal(text));
    let margin = " ".repeat(found.line.to_string().len());
    let excerpt = if excerpt.is_empty() {
        String::new()
    } else {
        format!(" {} | {excerpt}\n", found.line)
    };
    format!(
        "{source}:{}: {label}: {message}\n{excerpt} {margin} = help: {remedy}\n",
        found.line
    )
}

pub fn to_json(found: &Diagnostic) -> Value {
    json!({"code": found.code, "message": found.message, "remedy": found.remedy, "file": found.source,
           "line": found.line, "excerpt": found.excerpt, "loses_tests": found.loses_tests, "weakens_tests": found.weakens_tests})
}
