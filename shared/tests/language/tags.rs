//! Selection by tag.

use utgrid_shared::select::Selection;

use crate::support::{printed, same, select, test_names};

const TAGGED: &str = "
    create package desk as
      --%suite
      --%tags(front)

      --%beforeall
      procedure unlock;
      --%test
      procedure opens;
    end;
    /
    create package loans as
      --%suite
      --%suitepath(desk)
      --%tags(books)

      --%test
      --%tags(fast, lock:shelf)
      --%tags(fast,v1.2)
      procedure lends;
      --%context(Renewing a loan)
      --%tags(slow)

        --%test
        procedure renews;
        --%test
        --%tags(end-to-end)
        procedure reminds;
      --%endcontext
    end;
    /
    create package misc as
      --%suite

      --%context(Untagged one)

        --%test
        --%tags(fast)
        procedure adds;
      --%endcontext

      --%test
      procedure plain;
    end;";

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    for (tags, expected) in cases {
        assert_eq!(
            test_names(&select(TAGGED, "", tags).tree),
            *expected,
            "{tags}"
        );
    }
}

#[test]
fn a_test_carries_the_tags_of_all_its_ancestors() {
    check(&[
        ("front", "opens lends renews reminds"),
        ("books", "lends renews reminds"),
        ("slow", "renews reminds"),
        ("fast", "lends adds"),
        ("front&books&slow&end-to-end", "reminds"),
    ]);
}

#[test]
fn tags_are_case_sensitive_and_may_hold_punctuation() {
    check(&[
        ("FAST", ""),
        ("fas", ""),
        ("lock:shelf", "lends"),
        ("v1.2", "lends"),
    ]);
}

#[test]
fn the_comma_form_lists_alternatives_and_exclusions() {
    check(&[
        ("fast,slow", "lends renews reminds adds"),
        ("fast, slow, -end-to-end, -v1.2", "renews adds"),
        ("-front", "adds plain"),
        ("-slow,books", "lends"),
        (" ", "opens lends renews reminds adds plain"),
    ]);
}

#[test]
fn not_binds_tighter_than_and_and_and_tighter_than_or() {
    check(&[
        ("slow | fast & !books", "renews reminds adds"),
        ("(slow | fast) & !books", "adds"),
        ("!fast & books", "renews reminds"),
        ("!(fast | front)", "plain"),
        ("!!slow", "renews reminds"),
        ("none", "plain"),
        ("any & !front", "adds"),
    ]);
}

#[test]
fn tags_narrow_paths_and_keep_the_hierarchy() {
    same(
        &printed(&select(TAGGED, "loans", "fast")),
        "
        suite desk tags(front) beforeall(unlock)
          suite loans tags(books)
            test lends tags(fast lock:shelf v1.2)",
    );
}

#[test]
fn a_malformed_expression_says_what_is_wrong() {
    for (tags, problem) in [
        ("(aa|bb", "a `(` is not closed"),
        ("aa)", "a `)` has no `(`"),
        ("aa&", "a tag is missing next to an operator"),
        ("aa||bb", "a tag is missing next to an operator"),
        ("()", "a tag is missing next to an operator"),
        ("-", "a tag is missing next to an operator"),
        ("aa!bb", "`&` or `|` is missing before `!`"),
        (
            "aa&-bb",
            "inside an expression, write `!` for the `-` of `-bb`",
        ),
    ] {
        let refusal = Selection::parse(&[], tags).expect_err(tags);
        assert_eq!(
            refusal.to_string(),
            format!("Invalid tag expression `{tags}`: {problem}")
        );
    }
}
