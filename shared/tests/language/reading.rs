//! What counts as an annotation, what its text is, and which procedure it belongs to.

use utgrid_shared::annotation::digest;

use crate::support::{check, codes, spec};

/// The tests that `lines` declare in a suite, each as `name=description`.
fn tests_in(lines: &str) -> String {
    let package = spec(&format!("package shop as\n--%suite\n\n{lines}\nend;"));
    package.nodes[1..]
        .iter()
        .map(|test| format!("{}={}", test.name, test.description))
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn an_annotation_is_two_dashes_spaces_and_a_percent_sign() {
    for line in [
        "--%test",
        "--   %test",
        " \t--%TeSt",
        "/* note */ --%test",
        "--%test \t",
        "--%test\r",
    ] {
        assert_eq!(tests_in(&format!("{line}\nprocedure p;")), "p=", "{line:?}");
    }
    for line in [
        "--\t%test",
        "---%test",
        "--% test",
        "x number; --%test",
        "-- see %test",
        "-- --%test",
        "--%tests",
    ] {
        assert_eq!(tests_in(&format!("{line}\nprocedure p;")), "", "{line:?}");
    }
}

#[test]
fn the_text_runs_from_the_first_bracket_to_the_last() {
    for (written, text) in [
        ("(Plain)", "Plain"),
        (" \t(  Spaced out )  ", "Spaced out"),
        ("(Ends in CR)\r", "Ends in CR"),
        ("(f(x) and g(y))", "f(x) and g(y)"),
        ("(unbalanced ( one)", "unbalanced ( one"),
        ("(a) -- see (b)", "a) -- see (b"),
        ("(it's \"quoted\" /* 100%)", "it's \"quoted\" /* 100%"),
        ("(Größe ≤ 5 本)", "Größe ≤ 5 本"),
        ("()", ""),
        ("(open", ""),
        ("(closed) but followed", ""),
        (" no brackets", ""),
    ] {
        assert_eq!(
            tests_in(&format!("--%test{written}\nprocedure p;")),
            format!("p={text}")
        );
    }
}

#[test]
fn annotations_bind_to_the_subprogram_on_the_next_line() {
    for (declaration, tests) in [
        ("PROCEDURE Mixed_Case$#1;", "mixed_case$#1="),
        (
            "\tprocedure\n\n  wrapped_over(a number := 1);",
            "wrapped_over=",
        ),
        ("function f return number;", "f="),
        ("/* note */ procedure p;", "p="),
        ("procedure ÜBUNG;", "übung="),
        ("--% still a line of the run\nprocedure p;", "p="),
        ("procedure p; procedure q;", "p="),
        ("\nprocedure p;", ""),
        ("-- note\nprocedure p;", ""),
        ("/* note */\nprocedure p;", ""),
        ("x number; procedure p;", ""),
        ("procedure \"P\";", ""),
        ("procedure_count number;", ""),
    ] {
        assert_eq!(
            tests_in(&format!("--%test\n{declaration}")),
            tests,
            "{declaration:?}"
        );
    }
}

#[test]
fn comments_and_literals_hide_annotations() {
    let hidden = "\n--%test\nprocedure hidden;\n";
    for (open, close) in [
        ("/*", "*/"),
        ("c varchar2(99) := 'it''s", "';"),
        ("c varchar2(99) := q'[it's", "]';"),
        ("c varchar2(99) := Q'!it's", "!';"),
        ("c nvarchar2(99) := nq'§it's", "§';"),
    ] {
        assert_eq!(
            tests_in(&format!("{open}{hidden}{close}\n--%test\nprocedure seen;")),
            "seen=",
            "{open}"
        );
    }
}

#[test]
fn openers_inside_other_tokens_open_nothing() {
    for line in [
        "-- /* it's",
        "c char(2) := '/*';",
        "c char(2) := '--';",
        "\"it's\" number;",
        "/* it's -- */",
    ] {
        assert_eq!(
            tests_in(&format!("{line}\n--%test\nprocedure seen;\n/* ' */")),
            "seen=",
            "{line}"
        );
    }
}

#[test]
fn overloads_share_their_annotations() {
    check(
        "
        create package loans as
          --%suite

          --%test(Lends)
          procedure lends;
          --%tags(slow)
          procedure lends(a_days number);
        end;",
        r#"
        suite loans
          test lends "Lends" tags(slow)"#,
    );
}

#[test]
fn lines_count_from_the_package_keyword() {
    let package = spec(
        "package shop as\r\n/* one\r\ntwo */\r\n--%suite\r\nc char(3) := 'a\r\nb';\r\n\
         --%context\r\n\r\n--%tags(aa)\r\n--%test\r\n--%test\r\nprocedure p;\r\n--%endcontext\r\nend;",
    );
    assert_eq!(
        package
            .nodes
            .iter()
            .map(|node| node.line)
            .collect::<Vec<_>>(),
        [4, 7, 10]
    );
    assert_eq!(codes(&package.diagnostics), "11:W1");
    assert_eq!(
        (
            &*package.diagnostics[0].source,
            &*package.diagnostics[0].excerpt
        ),
        ("APP.SHOP", "--%test")
    );
}

#[test]
fn the_digest_ignores_line_ends_only() {
    assert_eq!(
        digest("package a as\r\nend;\r\n"),
        digest("package a as\nend;")
    );
    assert_ne!(digest("package a as\nend;"), digest("package a as\n\nend;"));
}
