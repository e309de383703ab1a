//! Conditional compilation without a database, and wrapped source.

use utgrid_shared::annotation::conditional::has_directives;

use crate::support::{check, select, spec, test_names};

fn branch_taken(condition: &str) -> String {
    let script = format!(
        "create package p as\n--%suite\n$IF {condition} $THEN\n--%test\nprocedure yes;\n\
         $ELSE\n--%test\nprocedure no;\n$END\nend;"
    );
    test_names(&select(&script, "", "").tree)
}

#[test]
fn the_version_is_23_and_flags_are_null() {
    for condition in [
        "true",
        "dbms_db_version.version >= 12",
        "DBMS_DB_VERSION.VERSION = 12 and dbms_db_version.release >= 2 or dbms_db_version.version > 12",
        "not dbms_db_version.ver_le_12_1",
        "dbms_db_version.version <> 19",
        "dbms_db_version.version != 19",
        "$$debug is null",
        "$$debug or true",
        "(1 < 2) -- a note\n",
    ] {
        assert_eq!(branch_taken(condition), "yes", "{condition}");
    }
    for condition in [
        "false",
        "dbms_db_version.version < 12",
        "sys.dbms_db_version.version < 12",
        "dbms_db_version.version ^= 23",
        "dbms_db_version.ver_le_11",
        "$$debug",
        "not $$debug",
        "$$level > 1",
        "$$debug is not null",
        "true and (false or $$debug)",
    ] {
        assert_eq!(branch_taken(condition), "no", "{condition}");
    }
}

#[test]
fn what_only_a_database_knows_counts_as_true() {
    for condition in [
        "settings.c_cloud",
        "not settings.c_cloud",
        "settings.c_level > 3",
    ] {
        assert_eq!(branch_taken(condition), "yes", "{condition}");
    }
}

#[test]
fn branches_nest_and_keep_their_lines() {
    check(
        "
        create package loans as
          --%suite
          $if false $then
            $if true $then
              --%test
              procedure under_a_dead_branch;
            $else
              $error 'unsupported' $end
            $end
          $elsif true $then
            --%test
            procedure chosen;
          $elsif true $then
            --%test
            procedure too_late;
          $end
          --%tags
        end;",
        r#"
        suite loans
          test chosen
        17: W9? "--%tags" annotation requires a tag value populated. Annotation ignored.
          fix: name the tags, as in `--%tags(fast, billing)`"#,
    );
}

#[test]
fn directives_in_comments_and_literals_are_text() {
    assert!(!has_directives(
        "-- $if\n/* $if */ c char(3) := '$if'; v$if number;"
    ));
    assert!(has_directives("x number; $If true $then $end"));
}

#[test]
fn wrapped_and_empty_source_give_nothing() {
    let wrapped = "package secret wrapped\na000000\n1\nabcd\nabcd\n9\n2a 6d\nq1/Zx+7Kp0/\n/8wg==\n";
    for source in [wrapped, ""] {
        let package = spec(source);
        assert!(package.nodes.is_empty() && package.diagnostics.is_empty());
    }
    check(
        &format!("create {wrapped}\n/\ncreate package loans as\n--%suite\nend;"),
        "suite loans",
    );
}
