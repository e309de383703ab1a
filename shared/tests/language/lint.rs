//! The findings that go beyond utPLSQL's warnings.

use crate::support::{check, codes, select, spec};

const ATTACH: &str = "put it directly above its procedure, with no blank line or comment between them \
                      and no quotes around the procedure's name";

#[test]
fn a_test_cut_off_from_its_procedure() {
    for gap in ["", "-- why it matters", "/* why it matters */"] {
        check(
            &format!("create package loans as\n--%suite\n\n--%test\n{gap}\nprocedure lends;\nend;"),
            &format!(
                "
                suite loans
                4: detached-test! `--%test` is cut off from `lends`, so the test does not run
                  fix: {ATTACH}"
            ),
        );
    }
}

#[test]
fn a_stray_test_does_not_blame_the_next_one() {
    check(
        "
        create package loans as
          --%suite

          --%test
          -- procedure retired;

          --%test
          procedure lends;
        end;",
        &format!(
            "
            suite loans
              test lends
            4: detached-test! `--%test` is cut off from any procedure, so the test does not run
              fix: {ATTACH}"
        ),
    );
}

#[test]
fn other_annotations_cut_off_from_their_procedure() {
    check(
        "
        create package loans as
          --%suite

          --%beforeall

          procedure stock;
          --%throws(-20310)
          -- why it matters
          --%test
          procedure lends;
        end;",
        &format!(
            "
            suite loans
              test lends
            4: detached? `--%beforeall` is cut off from `stock`, so it has no effect
              fix: {ATTACH}
            7: detached? `--%throws` is cut off from `lends`, so it has no effect
              fix: {ATTACH}"
        ),
    );
}

#[test]
fn a_suite_that_touches_a_procedure() {
    check(
        "create package loans as\n--%suite(Loans)\n--%test\nprocedure lends;\nend;",
        "
        2: touching-suite! `--%suite` touches `lends`, so the package is not a suite and none of its tests run
          fix: put a blank line after the package's annotations",
    );
}

#[test]
fn tests_without_a_suite() {
    check(
        "create package loans as\n--%test\nprocedure lends;\nend;",
        "
        2: no-suite! there is no `--%suite`, so the package is not a suite and none of its tests run
          fix: add `--%suite` at the top of the specification, with a blank line after it",
    );
}

#[test]
fn incomplete_brackets() {
    check(
        "
        create package loans as
          --%suite(Lending books

          --%test Lends a book
          procedure lends;
        end;",
        "
        suite loans
          test lends
        2: unclosed-bracket the line does not end with a closing bracket, so the text of `--%suite` is ignored
          fix: end the line with `)`
        4: missing-brackets the text after `--%test` is ignored, because it is not in brackets
          fix: write `--%test(...)`",
    );
}

#[test]
fn misspelt_annotations_get_the_likely_one() {
    check(
        "
        create package loans as
          --%suite

          --%tset
          procedure lends;
          --%before_each
          procedure stock;
          --%owner(desk)
        end;
        /
        create package fines as
          --%suit
        end;",
        r#"
        suite loans
        4: W2! Unsupported annotation "--%tset". Annotation ignored.
          fix: did you mean `--%test`?
        6: W2? Unsupported annotation "--%before_each". Annotation ignored.
          fix: did you mean `--%beforeeach`?
        8: W2 Unsupported annotation "--%owner". Annotation ignored.
          fix: remove it, or reword the comment so that it does not start with `%`
        12: misspelt! `--%suit` is not an annotation, so the package is not a suite and none of its tests run
          fix: did you mean `--%suite`?"#,
    );
}

#[test]
fn comments_that_were_meant_as_annotations() {
    check(
        "
        create package loans as
          --%suite

          ---%test
          procedure lends;
          procedure renews; --%test
          -- --%test
          procedure switched_off_on_purpose;
        end;",
        "
        suite loans
        4: not-an-annotation! this `%test` is not an annotation, because of the way it starts
          fix: write `--%test` on a line of its own
        6: not-an-annotation! this `%test` is not an annotation, because it follows code on its line
          fix: write `--%test` on a line of its own",
    );
    assert_eq!(
        codes(&spec("package shop as --%suite\n\n--%test\nprocedure p;").diagnostics),
        "1:not-an-annotation"
    );
}

#[test]
fn a_hook_that_the_specification_lacks() {
    check(
        "
        create package loans as
          --%suite
          --%beforeall(STOCK, stokc, elsewhere.stokc)

          --%test
          --%aftertest(Loans.tidy)
          procedure lends;
          procedure stock;
        end;",
        "
        suite loans beforeall(STOCK) beforeall(stokc) beforeall(elsewhere/stokc)
          test lends aftertest(Loans/tidy)
        3: unknown-hook the hook `stokc` is not declared in this specification
          fix: declare it, or write `package.procedure`
        6: unknown-hook the hook `tidy` is not declared in this specification
          fix: declare it, or write `package.procedure`",
    );
}

#[test]
fn annotations_at_the_wrong_level() {
    check(
        "
        create package loans as
          --%suite

          --%beforeall(other.stock)
          procedure stock;
          --%throws(-20310)
          procedure lends;
        end;",
        "
        suite loans beforeall(stock)
        4: misplaced? `--%beforeall` touches `stock`, so its list is ignored
          fix: put a blank line after it
        6: misplaced! `--%throws` has no effect, because `lends` is not a test
          fix: add `--%test`",
    );
}

#[test]
fn annotations_in_a_body() {
    check(
        "
        create package body loans as
          --%test(Lends)
          procedure lends is
          begin
            null; -- checked by --%throws
            -- %rowcount is not needed
          end;
        end;",
        "
        2: in-body `--%test` stands in a package body, where it has no effect
          fix: annotations belong in the package specification",
    );
}

#[test]
fn the_singular_tag_works_but_is_pointed_out() {
    check(
        "create package loans as\n--%suite\n--%tag(desk,fast)\nend;",
        "
        suite loans tags(desk fast)
        3: singular-tag utgrid reads `--%tag` as `--%tags`, but utPLSQL ignores it
          fix: write `--%tags`",
    );
}

#[test]
fn a_quote_that_is_never_closed() {
    check(
        "
        comment on schema loans is $$
          The desk's tests.
          --%suite

          --%test
          procedure lends;
        $$;",
        "
        2: unclosed-quote! this quote is never closed, so the annotations after it are not read
          fix: close it, or put the text in a `--` comment",
    );
}

#[test]
fn an_annotation_after_other_words() {
    let found = select(
        "create package loans as\n--%suite\n\n--% later %test\nprocedure lends;\nend;",
        "",
        "",
    )
    .diagnostics;
    assert_eq!(
        (&*found[0].code, found[0].line, found[0].loses_tests),
        ("not-an-annotation", 4, true)
    );
}

#[test]
fn a_comment_that_is_never_closed() {
    check(
        "
        create package loans as
          --%suite

          /* later
          --%test
          procedure lends;
        end;",
        "
        suite loans
        4: unclosed-comment! this comment is never closed, so the annotations after it are not read
          fix: close it with `*/`",
    );
}

#[test]
fn a_finding_names_the_file_its_line_and_the_text_there() {
    let found = select(
        "set define off\n\ncreate\npackage loans as\n--%suite\n\t--%tags  \nend;",
        "",
        "",
    )
    .diagnostics;
    assert_eq!(
        (&*found[0].source, found[0].line, &*found[0].excerpt),
        ("fixture.sql", 6, "\t--%tags")
    );
}
