//! utPLSQL's warnings W1 to W14: their wording, their line, and the scope that owns them.

use crate::support::{codes, same, spec};

/// `lines` start on line 3, under `--%suite`. Each warning prints after the name of its scope.
#[track_caller]
fn check(lines: &str, expected_codes: &str, expected: &str) {
    let package = spec(&format!("package shop as\n--%suite(First)\n{lines}\nend;"));
    let owned = package
        .nodes
        .iter()
        .flat_map(|node| node.details().warnings.iter().map(move |text| (node, text)));
    same(
        &owned
            .map(|(node, text)| format!("[{}] {text}\n", node.name))
            .collect::<String>(),
        expected,
    );
    assert_eq!(codes(&package.diagnostics), expected_codes);
    assert!(
        package
            .diagnostics
            .iter()
            .all(|found| !found.remedy.is_empty())
    );
}

#[test]
fn w1_on_the_package() {
    check(
        "--%rollback(auto)\n--%rollback(manual)\n--%displayname(a)\n--%displayname(b)\n\
         --%suitepath(a)\n--%suitepath(b)\n--%suite(Second)\n--%disabled\n--%disabled",
        "4:W1 6:W1 8:W1 9:W1",
        r#"
        [shop] Duplicate annotation "--%suite". Annotation ignored.
        at package "APP.SHOP", line 9
        [shop] Duplicate annotation "--%suitepath". Annotation ignored.
        at package "APP.SHOP", line 8
        [shop] Duplicate annotation "--%displayname". Annotation ignored.
        at package "APP.SHOP", line 6
        [shop] Duplicate annotation "--%rollback". Annotation ignored.
        at package "APP.SHOP", line 4"#,
    );
}

#[test]
fn w1_on_procedures_in_the_order_of_their_names() {
    check(
        "\n--%test(a)\n--%test(b)\nprocedure sells;\n--%beforeall\n--%beforeall\nprocedure opens;",
        "5:W1 8:W1",
        r#"
        [shop] Duplicate annotation "--%beforeall". Annotation ignored.
        at package "APP.SHOP.OPENS", line 8
        [shop] Duplicate annotation "--%test". Annotation ignored.
        at package "APP.SHOP.SELLS", line 5"#,
    );
}

#[test]
fn w1_for_a_name_goes_to_the_parent() {
    check(
        "--%context\n--%name(a)\n--%name(b)\n--%endcontext",
        "5:W1",
        r#"
        [shop] Duplicate annotation "--%name". Annotation ignored.
        at package "APP.SHOP", line 5"#,
    );
}

#[test]
fn of_two_the_first_counts() {
    let package = spec(
        "package shop as\n--%suite(a)\n--%suite(b)\n--%suitepath(c)\n--%suitepath(d)\n\n\
         --%beforeall\n--%beforeall\nprocedure opens;\n--%test(e)\n--%test(f)\nprocedure sells;\nend;",
    );
    let [suite, test] = &package.nodes[..] else {
        panic!("{package:?}")
    };
    assert_eq!(
        [&suite.description, &package.suitepath, &test.description],
        ["a", "c", "e"]
    );
    assert_eq!(suite.details().hooks.len(), 1);
}

#[test]
fn w2_goes_to_the_package_from_any_level() {
    check(
        "--%Author(me)\n--%context\n\n--%test\n--%timeout(5)\nprocedure sells;\n--%endcontext",
        "3:W2 7:W2",
        r#"
        [shop] Unsupported annotation "--%author". Annotation ignored.
        at package "APP.SHOP", line 3
        [shop] Unsupported annotation "--%timeout". Annotation ignored.
        at package "APP.SHOP.SELLS", line 7"#,
    );
}

#[test]
fn w3_hook_on_a_test() {
    let lines = "\n--%beforeeach\n--%test\n--%afterall\nprocedure sells;";
    check(
        lines,
        "4:W3 6:W3",
        r#"
        [shop] Annotation "--%afterall" cannot be used with "--%test". Annotation ignored.
        at package "APP.SHOP.SELLS", line 6
        [shop] Annotation "--%beforeeach" cannot be used with "--%test". Annotation ignored.
        at package "APP.SHOP.SELLS", line 4"#,
    );
    let nodes = spec(&format!("--%suite\n{lines}")).nodes;
    assert!(nodes[0].details().hooks.is_empty() && nodes[1].is_test());
}

#[test]
fn w4_empty_value() {
    check(
        "--%displayname()\n--%suitepath",
        "3:W4 4:W4",
        r#"
        [shop] "--%suitepath" annotation requires a non-empty parameter value. Annotation ignored.
        at package "APP.SHOP", line 4
        [shop] "--%displayname" annotation requires a non-empty parameter value. Annotation ignored.
        at package "APP.SHOP", line 3"#,
    );
}

#[test]
fn w5_malformed_suitepath() {
    for path in ["Front desk", "a..b", ".a", "a.", "a-b", "a:b"] {
        check(
            &format!("--%suitepath({path})"),
            "3:W5",
            &format!(
                r#"
                [shop] Invalid path value in annotation "--%suitepath({path})". Annotation ignored.
                at package "APP.SHOP", line 3"#
            ),
        );
    }
}

#[test]
fn w6_and_w7_rollback_value() {
    check(
        "--%rollback\n--%context\n--%name(till)\n--%rollback(never)\n\n\
         --%test\n--%rollback(off)\nprocedure sells;\n--%endcontext",
        "3:W6 6:W6 9:W7",
        r#"
        [shop] "--%rollback" annotation requires one of values as parameter: "auto" or "manual". Annotation ignored.
        at package "APP.SHOP", line 3
        [till] "--%rollback" annotation requires one of values as parameter: "auto" or "manual". Annotation ignored.
        at package "APP.SHOP", line 6
        [till] Annotation "--%rollback" must be provided with one of values: "auto" or "manual". Annotation ignored.
        at package "APP.SHOP.SELLS", line 9"#,
    );
}

#[test]
fn w8_empty_throws() {
    check(
        "\n--%test\n--%throws\n--%throws()\nprocedure sells;",
        "5:W8 6:W8",
        r#"
        [shop] "--%throws" annotation requires a parameter. Annotation ignored.
        at package "APP.SHOP.SELLS", line 5
        [shop] "--%throws" annotation requires a parameter. Annotation ignored.
        at package "APP.SHOP.SELLS", line 6"#,
    );
}

#[test]
fn w9_empty_tags() {
    check(
        "--%tags",
        "3:W9",
        r#"
        [shop] "--%tags" annotation requires a tag value populated. Annotation ignored.
        at package "APP.SHOP", line 3"#,
    );
}

#[test]
fn w10_bad_tag() {
    for tag in ["two words", "x", "é", "-minus", ""] {
        check(
            &format!("\n--%test\n--%tags(good,{tag},fine)\nprocedure sells;"),
            "5:W10",
            &format!(
                "[shop] Invalid value \"{tag}\" for \"--%tags\" annotation. See documentation for details on valid \
                 tag values. Annotation value ignored.\nat package \"APP.SHOP.SELLS\", line 5"
            ),
        );
    }
}

#[test]
fn w11_bad_context_name() {
    check(
        "--%context\n--%name(front.desk)\n--%endcontext",
        "3:W11",
        "[shop] Invalid value \"front.desk\" for context name. Context name ignored and fallback to auto-name \
         \"nested_context_#1\" \nat package \"APP.SHOP\", line 3",
    );
}

#[test]
fn w12_context_name_taken() {
    check(
        "--%context\n--%name(till)\n--%endcontext\n--%context\n--%name(till)\n--%endcontext",
        "6:W12",
        "[shop] Context name \"till\" already used in this scope. Name must be unique. Using fallback name \
         nested_context_#2. Annotation ignored.\nat package \"APP.SHOP\", line 6",
    );
}

#[test]
fn w13_missing_endcontext() {
    check(
        "--%context(Outer)\n--%context(Inner)\n--%endcontext",
        "3:W13",
        "[shop] Missing \"--%endcontext\" annotation for a \"--%context\" annotation. The end of package is \
         considered end of context.\nat package \"APP.SHOP\", line 3",
    );
}

#[test]
fn w14_extra_endcontext_comes_last() {
    check(
        "--%context\n--%endcontext\n--%endcontext\n--%tags",
        "5:W14 6:W9",
        r#"
        [shop] "--%tags" annotation requires a tag value populated. Annotation ignored.
        at package "APP.SHOP", line 6
        [shop] Extra "--%endcontext" annotation found. Cannot find corresponding "--%context". Annotation ignored.
        at package "APP.SHOP", line 5"#,
    );
}
