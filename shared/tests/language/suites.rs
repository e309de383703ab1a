//! Suites, tests and what describes them.

use utgrid_shared::tree::Tree;

use crate::support::{check, select};

#[test]
fn descriptions_are_optional() {
    check(
        "
        create package bare as
          --%suite
        end;
        /
        create package loans as
          --%suite(Lending books)

          --%test
          procedure lends;

          --%test(Takes a book back)
          procedure accepts_return;

          procedure helper;
        end;",
        r#"
        suite bare
        suite loans "Lending books"
          test lends
          test accepts_return "Takes a book back""#,
    );
}

#[test]
fn a_package_without_annotations_is_passed_over() {
    check(
        "create package loans as\n  -- 100% plain\n  procedure lend(a_id books.id%type);\nend;",
        "",
    );
}

#[test]
fn package_annotations_may_stand_anywhere() {
    check(
        "
        create package loans as
          c_limit constant integer := 5;
          --%test
          procedure lends;
          --%suite(Late)
          --%suitepath(Library.Desk)
        end;",
        r#"
        group library
          group desk
            suite loans "Late"
              test lends"#,
    );
}

#[test]
fn displayname_wins_in_either_order() {
    check(
        "
        create package loans as
          -- %displayname(Shown)
          -- %suite(Hidden)

          -- %test(Hidden)
          -- %displayname(After)
          procedure one;
          -- %displayname(Before)
          -- %test(Hidden)
          procedure two;
          -- %test
          -- %displayname(Alone)
          procedure three;
          -- %test(Erased)
          -- %displayname
          procedure four;
        end;",
        r#"
        suite loans "Shown"
          test one "After"
          test two "Before"
          test three "Alone"
          test four"#,
    );
}

#[test]
fn throws_keeps_every_form_for_the_run_to_resolve() {
    check(
        "
        create package loans as
          --%suite

          --%test
          --%throws(-20310, -00001 ,-1403)
          procedure by_number;
          --%test
          --%throws(NO_DATA_FOUND)
          --%throws(errs.c_overdue, lib.errs.e_lost)
          procedure by_name;
          --%test
          --%throws(9x9, -=2, -20311)
          procedure partly_wrong;
        end;",
        "
        suite loans
          test by_number throws(-20310 -00001 -1403)
          test by_name throws(NO_DATA_FOUND errs.c_overdue lib.errs.e_lost)
          test partly_wrong throws(9x9 -=2 -20311)
        12: bad-throws? `9x9` names no error, so `--%throws` ignores it
          fix: write an error number such as -20001, or the name of an exception or constant
        12: bad-throws? `-=2` names no error, so `--%throws` ignores it
          fix: write an error number such as -20001, or the name of an exception or constant",
    );
}

#[test]
fn suitepaths_group_packages_and_a_package_may_be_a_level() {
    check(
        "
        create package renewals as
          --%suite
          --%suitepath(library.desk)

          --%test
          procedure renews;
        end;
        /
        create package fines as
          --%suite
          --%suitepath(library.desk)
        end;
        /
        create package library as
          --%suite(The library)

          --%beforeall
          procedure stock_shelves;
          --%afterall
          procedure clear_shelves;
          --%test
          procedure opens;
        end;
        /
        create package desk as
          --%suite(Has the name of a level, but not its path)
        end;",
        r#"
        suite desk "Has the name of a level, but not its path"
        suite library "The library" beforeall(stock_shelves) afterall(clear_shelves)
          test opens
          group desk
            suite fines
            suite renewals
              test renews"#,
    );
}

fn per_test<T>(script: &str, property: impl Fn(&Tree, usize) -> T) -> Vec<T> {
    let tree = select(script, "", "").tree;
    tree.tests().map(|id| property(&tree, id)).collect()
}

#[test]
fn rollback_comes_from_the_nearest_ancestor_that_sets_it() {
    let script = "
        create package imports as
          --%suite
          --%rollback(MANUAL)

          --%test
          procedure inherits;
          --%test
          --%rollback(auto)
          procedure overrides;
          --%context
          --%rollback(Auto)

          --%test
          procedure from_context;
          --%test
          --%rollback(manual)
          procedure overrides_context;
          --%endcontext
        end;
        /
        create package nightly as
          --%suite
          --%suitepath(imports.batch)

          --%test
          procedure from_parent_package;
        end;
        /
        create package plain as
          --%suite

          --%test
          procedure by_default;
        end;";
    assert_eq!(
        per_test(script, Tree::is_manual),
        [true, false, false, true, true, false]
    );
}

#[test]
fn the_outermost_reason_for_disabling_is_shown() {
    let script = "
        create package a_some as
          --%suite

          --%test
          procedure runs;
          --%test
          --%disabled
          procedure no_reason;
          --%test
          --%disabled(Flaky (see log))
          --%disabled(Second)
          procedure own_reason;
          --%context
          --%disabled(Being rewritten)

          --%test
          --%disabled(Inner)
          procedure outer_reason;
          --%endcontext
        end;
        /
        create package b_all as
          --%suite
          --%disabled

          --%test
          procedure by_suite;
          --%test
          --%disabled(Own)
          procedure fills_the_gap;
        end;
        /
        create package child as
          --%suite
          --%suitepath(b_all)

          --%test
          procedure by_parent_package;
        end;";
    let reasons = per_test(script, |tree, id| {
        tree.disabled_reason(id).unwrap_or("runs").to_owned()
    });
    assert_eq!(
        reasons,
        [
            "runs",
            "",
            "Flaky (see log)",
            "Being rewritten",
            "",
            "Own",
            ""
        ]
    );
}
