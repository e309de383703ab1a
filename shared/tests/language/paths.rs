//! Selection by path.

use utgrid_shared::select::{Selection, matching_nodes};

use crate::support::{codes, printed, same, select, test_names};

const LIBRARY: &str = "
    create package library as
      --%suite

      --%beforeall
      procedure stock;
      --%test
      procedure opens;
    end;
    /
    create package test_loans as
      --%suite
      --%suitepath(library.desk)

      --%test
      procedure lends;
      --%context(Taking a book back)
      --%name(Returns)

        --%beforeeach
        procedure lend_one;
        --%test
        procedure on_time;
        --%context(overdue)

          --%test
          procedure late;
        --%endcontext
      --%endcontext
    end;
    /
    create package test_fines as
      --%suite
      --%suitepath(library.desk)

      --%test
      procedure charges;
    end;
    /
    create package audit as
      --%suite

      --%test
      procedure logs;
    end;
    /
    create package archive.test_loans as
      --%suite
      --%suitepath(old)

      --%test
      procedure keeps;
    end;";

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    for (paths, expected) in cases {
        let selected = select(LIBRARY, paths, "");
        assert_eq!(selected.unknown_paths, [], "{paths}");
        assert_eq!(test_names(&selected.tree), *expected, "{paths}");
    }
}

#[test]
fn by_schema() {
    let own = "logs opens charges lends on_time late";
    check(&[("app", own), ("ARCHIVE", "keeps")]);
}

#[test]
fn by_package_without_its_child_packages() {
    check(&[
        ("test_loans", "lends on_time late"),
        (" App.Test_Loans ", "lends on_time late"),
        ("archive.test_loans", "keeps"),
        ("library", "opens"),
    ]);
}

#[test]
fn by_procedure_or_context_at_any_depth() {
    check(&[
        ("test_loans.lends", "lends"),
        ("app.test_loans.late", "late"),
        ("archive.test_loans.keeps", "keeps"),
        ("test_loans.returns", "on_time late"),
        ("test_loans.overdue", "late"),
    ]);
}

#[test]
fn by_suite_path_with_everything_under_it() {
    check(&[
        (":library", "opens charges lends on_time late"),
        ("app:library.desk", "charges lends on_time late"),
        (":library.desk.test_loans.lends", "lends"),
        (":library.desk.test_loans.returns", "on_time late"),
        (
            ":library.desk.test_loans.returns.nested_context_#1.late",
            "late",
        ),
        (":library.desk.test_loans.returns.overdue.late", "late"),
        ("archive:old", "keeps"),
    ]);
}

#[test]
fn by_wildcard() {
    check(&[
        ("test_*", "charges lends on_time late"),
        ("*", "logs opens charges lends on_time late"),
        ("*.l*s", "logs lends"),
        ("archive.*", "keeps"),
        ("app.*loans.*t*e", "on_time late"),
        (":lib*.test_f*", "charges"),
        (":*.late", "late"),
        ("archive:*", "keeps"),
    ]);
}

#[test]
fn several_paths_form_a_union_in_tree_order() {
    check(&[
        (
            "test_loans.late, audit, test_loans,AUDIT",
            "logs lends on_time late",
        ),
        ("archive,test_fines", "charges keeps"),
        ("test_fines,archive", "charges keeps"),
    ]);
}

#[test]
fn ancestors_stay_with_their_hooks_but_without_their_tests() {
    same(
        &printed(&select(LIBRARY, "test_loans.on_time,archive", "")),
        r#"
        suite library beforeall(stock)
          group desk
            suite test_loans
              context returns "Taking a book back" beforeeach(lend_one)
                test on_time
        group old owner(ARCHIVE)
          suite test_loans
            test keeps"#,
    );
}

#[test]
fn a_first_name_is_a_schema_before_it_is_a_package() {
    let script = format!(
        "{LIBRARY}\n/\ncreate package archive as\n--%suite\n\n--%test\nprocedure shadowed;\nend;"
    );
    assert_eq!(test_names(&select(&script, "archive", "").tree), "keeps");
    assert_eq!(
        test_names(&select(&script, "app.archive", "").tree),
        "shadowed"
    );
}

#[test]
fn a_test_wins_over_a_context_described_by_its_name() {
    let script = "
        create package members as
          --%suite
          --%context(joins)

          --%test
          procedure joins;
          --%test
          procedure joins_twice;
          --%endcontext
          --%context(leaves)

          --%test
          procedure leaves_twice;
          --%endcontext

          --%test
          procedure leaves;
        end;";
    for (path, tests) in [
        ("members.joins", "joins"),
        (":members.joins", "joins joins_twice"),
        ("members.leaves", "leaves"),
        (":members.leaves", "leaves"),
    ] {
        assert_eq!(test_names(&select(script, path, "").tree), tests, "{path}");
    }
}

#[test]
fn an_unknown_path_suggests_the_nearest() {
    for (path, message) in [
        (
            "test_laons",
            "Suite package APP.test_laons does not exist. Did you mean `test_loans`?",
        ),
        (
            "app.test_fine",
            "Suite package app.test_fine does not exist. Did you mean `test_fines`?",
        ),
        (
            "test_loans.lend",
            "Suite test APP.test_loans.lend does not exist. Did you mean `test_loans.lends`?",
        ),
        (
            ":library.dsk",
            "No suite packages found for path APP:library.dsk. Did you mean `:library.desk`?",
        ),
        (
            "library.desk",
            "Suite test APP.library.desk does not exist. Did you mean `:library.desk`?",
        ),
        (
            ":test_fines",
            "No suite packages found for path APP:test_fines. Did you mean `test_fines`?",
        ),
        (
            "archiv:old",
            "Schema ARCHIV does not exist. Did you mean `archive:old`?",
        ),
        (
            "zz*",
            "Suite package APP.zz* does not exist. `utgrid list` shows the paths that exist.",
        ),
    ] {
        same(&printed(&select(LIBRARY, path, "")), message);
    }
}

#[test]
fn malformed_paths_are_refused() {
    for path in [
        "a..b", ".a", "a.", ":", "a:", "a b", "a-b", "a;b", "a.b.c.d", "a:b:c", "a*:b", "a.b:c",
        "a*.b.c",
    ] {
        let refusal = Selection::parse(&[path.to_owned()], "")
            .expect_err(path)
            .to_string();
        assert!(
            refusal.starts_with(&format!("Invalid path format: {path} (")),
            "{refusal}"
        );
    }
}

#[test]
fn diagnostics_are_those_of_the_packages_a_path_reaches() {
    let script = "
        create package pay as
          --%suite
          --%tags
        end;
        create package payroll as
          --%suite
          --%suitepath(staff)
          --%tags

          --%test
          procedure pays;
        end;
        create package lost as
          --%suite
          procedure p;
        end;";
    for (path, expected) in [
        ("app", "3:W9 8:W9 14:touching-suite"),
        ("pay", "3:W9"),
        ("lost", "14:touching-suite"),
        (":staff", "8:W9 14:touching-suite"),
        (":staff.pay", "14:touching-suite"),
        (":staff.payroll.pays", "8:W9 14:touching-suite"),
        (":s*.pays", "8:W9 14:touching-suite"),
    ] {
        assert_eq!(
            codes(&select(script, path, "").diagnostics),
            expected,
            "{path}"
        );
    }
}

#[test]
fn only_the_schemas_that_paths_name_need_reading() {
    let selection =
        Selection::parse(&["archive.x,old:a".to_owned(), "t*,:b".to_owned()], "").unwrap();
    assert_eq!(
        Vec::from_iter(selection.schema_candidates()),
        ["ARCHIVE", "OLD"]
    );
    let schemas = crate::support::catalog(LIBRARY).schemas;
    assert!(selection.needs_own_schema(&schemas));
    assert!(
        !Selection::parse(&["archive.x".to_owned()], "")
            .unwrap()
            .needs_own_schema(&schemas)
    );
}

#[test]
fn a_configured_pattern_is_a_run_path_or_a_suite_path() {
    let tree = select(LIBRARY, "", "").tree;
    for (pattern, expected) in [
        ("test_fines", "charges"),
        ("library.desk.test_f*", "charges"),
        ("archive:old", "keeps"),
    ] {
        let found = matching_nodes(&tree, "APP", pattern).unwrap();
        let tests: Vec<_> = tree
            .tests()
            .filter(|id| found.contains(id))
            .map(|id| &tree.node(id).name)
            .collect();
        assert_eq!(tests, [expected], "{pattern}");
    }
}
