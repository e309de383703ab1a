//! Which mistakes lose a test (`!`), which weaken one (`?`), and what is no mistake.

use std::collections::HashSet;

use utgrid_shared::select::Selection;
use utgrid_shared::source::{CodePage, read};

use crate::support::{catalog, codes, marked_codes, printed, select, spec};

const TEST: &str = "--%test\nprocedure t;";

#[test]
fn an_annotation_that_slips_from_its_test_to_the_scope() {
    for gap in [
        "-- why",
        "/* why */",
        "/* why\n\nat length */",
        "-- a\n-- b",
    ] {
        for (annotation, expected) in [
            ("disabled", "widened!"),
            ("tags(slow)", "widened?"),
            ("rollback(manual)", "widened?"),
            ("displayname(T)", "widened"),
            ("throws(-1)", "detached?"),
            ("beforetest(t)", "detached?"),
        ] {
            assert_eq!(
                marked_codes(&format!("--%{annotation}\n{gap}\n{TEST}")),
                expected,
                "{annotation} {gap}"
            );
        }
    }
    assert_eq!(
        marked_codes(&format!("{TEST}\n\n--%disabled\n\n--%test\nprocedure u;")),
        "widened!"
    );
    assert_eq!(
        marked_codes("--%test\n--%disabled\n-- procedure retired;"),
        "detached-test! widened!"
    );
}

#[test]
fn an_annotation_that_is_plainly_meant_for_its_scope() {
    for items in [
        format!("--%disabled\n\n{TEST}"),
        format!("--%rollback(manual)\n\n-- why\n{TEST}"),
        format!("--%rollback(manual)\n-- why\n--%beforeall\nprocedure p;\n{TEST}"),
        format!("--%test\nprocedure u;\n--%context\n\n--%disabled\n\n{TEST}\n--%endcontext"),
        format!("--%context\n--%disabled\n-- why\n{TEST}\n--%endcontext"),
    ] {
        assert_eq!(marked_codes(&items), "", "{items}");
    }
}

#[test]
fn an_ignored_annotation_counts_by_what_it_would_have_done() {
    for (annotations, expected) in [
        ("--%throws(-1)", "misplaced!"),
        ("--%beforetest(t)", "misplaced!"),
        ("--%beforeall\n--%rollback(manual)", "misplaced"),
        ("--%beforeall(Sets up the rooms)", "misplaced"),
        ("--%test\n--%thorws(-1)", "W2?"),
        ("--%test\n--%throws -1", "W8? missing-brackets?"),
        (
            "--%test\n--%throws(-1) -- the limit",
            "W8? unclosed-bracket?",
        ),
        ("--%test\n--% throws(-1)", "not-an-annotation?"),
        ("--%test\n--%aftereach", "W3?"),
        ("--%test\n--%rollback(manul)", "W7?"),
        ("--%test(Unfinished", "unclosed-bracket"),
    ] {
        assert_eq!(
            marked_codes(&format!("{annotations}\nprocedure t;")),
            expected,
            "{annotations}"
        );
    }
    let on_hook =
        spec("package shop as\n--%suite\n\n--%afterall\n--%rollback(manual)\nprocedure p;");
    assert!(!on_hook.diagnostics[0].remedy.contains("%test"));
}

#[test]
fn throws_values_that_can_name_no_error() {
    let found =
        |value: &str| marked_codes(&format!("e_own exception;\n--%throws({value})\n{TEST}"));
    for value in [
        "20001",
        "0",
        "-20001) -- the limit (new",
        "ORA-20001",
        "-1,",
        "e_other",
        "a..b",
    ] {
        assert_eq!(found(value), "bad-throws?", "{value}");
    }
    for value in ["'-1'", "-1 * 2", "errs.code_of('room')", "-1, (-2)"] {
        assert_eq!(found(value), "needs-utplsql", "{value}");
    }
    for value in [
        "-20001",
        "-00001, 100",
        "ZERO_DIVIDE",
        "others",
        "errs.c_base - 1",
        "E_OWN",
        "errs.e_any",
        "lib.errs.\"e\"",
    ] {
        assert_eq!(found(value), "", "{value}");
    }
    let on_postgres = "comment on schema s is '\n--%suite\n\n--%test\n--%throws(23505, unique_violation)\n--%throws(-20001)\nprocedure t;';";
    assert_eq!(
        codes(&select(on_postgres, "", "").diagnostics),
        "6:bad-throws"
    );
}

#[test]
fn a_path_to_something_lost_gives_the_finding() {
    let script = "create package t as\n--%suite\nprocedure p;\nend;\n/\n\
                  create package u as\n--%suite\n\n--%test\n\nprocedure lost;\nend;";
    for (path, expected) in [
        ("t", "`--%suite` touches `p`"),
        ("t.p", "`--%suite` touches `p`"),
        (":t", "`--%suite` touches `p`"),
        ("u.lost", "cut off from `lost`"),
        ("u.other", "does not exist"),
        (":other", "No suite packages found"),
    ] {
        let message = &select(script, path, "").unknown_paths[0].message;
        assert!(message.contains(expected), "{path}: {message}");
    }
}

#[test]
fn a_listed_scope_is_kept_without_tests() {
    let script = "create package a as\n--%suite\n\n--%test\nprocedure t;\nend;\n/\n\
                  create package c as\n--%suite\n\n--%afterall\nprocedure p;\nend;";
    let mut selection = Selection::default();
    selection.only = Some(HashSet::from(["c".to_owned()]));
    assert_eq!(
        printed(&selection.apply(catalog(script)).unwrap()),
        "suite c afterall(p)"
    );
}

#[test]
fn a_suite_is_autonomous_by_its_body_or_its_hooks() {
    let suite = |name: &str, hook: &str, body: &str| {
        format!(
            "create package {name} as\n--%suite\n\n{hook}\n{TEST}\nend;\n/\ncreate package body {name} as\n{body}\nend;\n/\n"
        )
    };
    let script = [
        suite(
            "own",
            "",
            "procedure t is PRAGMA /* yes */ Autonomous_Transaction; begin null; end;",
        ),
        suite("by_hook", "--%beforetest(Own.t)", ""),
        suite(
            "in_words",
            "",
            "-- pragma autonomous_transaction;\nc varchar2(99) := 'pragma autonomous_transaction';",
        ),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, script.concat()).unwrap();
    let catalog = read(&[file.path().to_owned()], CodePage::default()).unwrap();
    let suites = catalog.schemas[0]
        .packages
        .iter()
        .map(|package| &package.nodes[0]);
    let marked: Vec<&str> = suites
        .filter(|suite| suite.details().autonomous)
        .map(|suite| &*suite.name)
        .collect();
    assert_eq!(marked, ["by_hook", "own"]);
}
