//! Builds a catalog from fixture text, and prints what a selection makes of it.

use std::collections::BTreeMap;
use std::fmt::Write;

use utgrid_proto::{Diagnostic, Node, Package, Rollback};
use utgrid_shared::annotation::{Origin, parse_spec};
use utgrid_shared::select::{Catalog, Selected, Selection};
use utgrid_shared::source::parse_script;
use utgrid_shared::tree::{Schema, Tree};

/// Compares the tree and the diagnostics of a whole script. Line 1 is the first that holds text.
#[track_caller]
pub fn check(script: &str, expected: &str) {
    same(&printed(&select(script, "", "")), expected);
}

#[track_caller]
pub fn same(actual: &str, expected: &str) {
    let actual = actual.trim_end();
    let expected = dedent(expected);
    assert!(
        actual == expected,
        "\n--- expected\n{expected}\n--- actual\n{actual}\n"
    );
}

pub fn dedent(text: &str) -> String {
    let text = text.trim_start_matches('\n').trim_end();
    let indent = " ".repeat(text.len() - text.trim_start_matches(' ').len());
    text.split('\n')
        .map(|line| line.strip_prefix(&indent).unwrap_or(line))
        .collect::<Vec<_>>()
        .join("\n")
}

/// One specification, as a database would give it.
pub fn spec(source: &str) -> Package {
    parse_spec(
        Origin {
            owner: "APP",
            package: "SHOP",
            file: None,
        },
        source,
    )
}

/// What a session of the user APP would see once the script is installed.
pub fn catalog(script: &str) -> Catalog {
    let mut by_owner: BTreeMap<String, Vec<Package>> = BTreeMap::new();
    for found in parse_script("fixture.sql", &dedent(script)) {
        by_owner.entry(found.owner).or_default().push(found.package);
    }
    let schemas = by_owner
        .into_iter()
        .map(|(owner, packages)| Schema { owner, packages })
        .collect();
    Catalog {
        own_schema: "APP".to_owned(),
        schemas,
        ..Catalog::default()
    }
}

pub fn select(script: &str, paths: &str, tags: &str) -> Selected {
    Selection::parse(&[paths.to_owned()], tags)
        .unwrap()
        .apply(catalog(script))
        .unwrap()
}

pub fn everything(catalog: Catalog) -> Selected {
    Selection::default().apply(catalog).unwrap()
}

/// The names of the tests, in order.
pub fn test_names(tree: &Tree) -> String {
    tree.tests()
        .map(|id| tree.node(id).name.as_str())
        .collect::<Vec<_>>()
        .join(" ")
}

pub fn printed(selected: &Selected) -> String {
    let nodes = selected.tree.nodes().iter().map(node_line);
    let unknown = selected
        .unknown_paths
        .iter()
        .map(|unknown| unknown.message.clone());
    nodes
        .chain(selected.diagnostics.iter().map(diagnostic_lines))
        .chain(unknown)
        .collect::<Vec<_>>()
        .join("\n")
}

fn node_line(node: &Node) -> String {
    let details = node.details();
    let mut line = format!(
        "{}{} {}",
        "  ".repeat(node.depth as usize),
        node.kind().word(),
        node.name
    );
    if !node.description.is_empty() {
        write!(line, " \"{}\"", node.description).unwrap();
    }
    let mut show = |name: &str, value: &str| {
        if !value.is_empty() {
            write!(line, " {name}({value})").unwrap();
        }
    };
    show("owner", &details.owner);
    show("tags", &details.tags.join(" "));
    show("throws", &details.throws.join(" "));
    match node.rollback() {
        Rollback::Inherit => {}
        Rollback::Auto => show("rollback", "auto"),
        Rollback::Manual => show("rollback", "manual"),
    }
    for hook in &details.hooks {
        let parts = [&hook.owner, &hook.package, &hook.procedure].map(String::as_str);
        show(hook.role().word(), parts.join("/").trim_start_matches('/'));
    }
    if details.disabled {
        write!(line, " disabled({})", details.disabled_reason).unwrap();
    }
    line
}

/// After the code, `!` marks a finding that loses tests, and `?` one that weakens them.
fn diagnostic_lines(found: &Diagnostic) -> String {
    format!(
        "{}: {}{} {}\n  fix: {}",
        found.line,
        found.code,
        mark(found),
        found.message,
        found.remedy
    )
}

fn mark(found: &Diagnostic) -> &'static str {
    match (found.loses_tests, found.weakens_tests) {
        (true, _) => "!",
        (_, true) => "?",
        _ => "",
    }
}

/// The marked codes of the findings in a package that has this after its `%suite` and a blank line.
pub fn marked_codes(items: &str) -> String {
    let found = spec(&format!("package shop as\n--%suite\n\n{items}\nend;")).diagnostics;
    let marked = found
        .iter()
        .map(|found| format!("{}{}", found.code, mark(found)));
    marked.collect::<Vec<_>>().join(" ")
}

/// The line and code of each diagnostic.
pub fn codes(diagnostics: &[Diagnostic]) -> String {
    diagnostics
        .iter()
        .map(|found| format!("{}:{}", found.line, found.code))
        .collect::<Vec<_>>()
        .join(" ")
}
