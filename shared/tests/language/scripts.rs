//! Finding the packages in SQL*Plus and psql scripts.

use utgrid_shared::source::parse_script;

use crate::support::{check, select, test_names};

const REST: &str = "as\n--%suite\n\n--%test\nprocedure lends;\nend;\n";

#[test]
fn every_way_to_head_a_package() {
    for (heading, owner, name) in [
        ("create package loans", "", "LOANS"),
        ("CREATE OR REPLACE EDITIONABLE PACKAGE Loans", "", "LOANS"),
        (
            "create\tor replace\nnoneditionable /* note */ package\n  loans authid definer",
            "",
            "LOANS",
        ),
        ("create package if not exists loans", "", "LOANS"),
        ("package loans", "", "LOANS"),
        ("create package lib.loans", "LIB", "LOANS"),
        ("create package \"Lib\" . \"My Loans\"", "Lib", "My Loans"),
        ("create package \"LOANS\"authid definer", "", "LOANS"),
        ("create package &owner..loans", "", "LOANS"),
        ("create package &&owner..\"LOANS\"", "", "LOANS"),
        ("create package \"&owner\".loans", "", "LOANS"),
        ("create package ${schema}.loans", "", "LOANS"),
        ("create package größe$#1", "", "GRÖßE$#1"),
    ] {
        let found = parse_script("fixture.sql", &format!("{heading} {REST}"));
        let seen: Vec<_> = found
            .iter()
            .map(|one| (&*one.owner, &*one.package.name, one.package.nodes.len()))
            .collect();
        assert_eq!(seen, [(owner, name, 2)], "{heading}");
    }
}

#[test]
fn nothing_before_a_package_hides_it() {
    for before in [
        "set define off\nwhenever sqlerror exit failure\n@@common.sql\nspool it's.log",
        "PROMPT Creating the desk's tests /* now",
        "rem don't create package ghost",
        "timing start",
        "drop package loans;",
        "insert into notes values ('a;\ncreate package ghost as\n--%suite\n');",
        "begin\n  execute immediate 'drop table t';\nend;\n/",
        "create type t as object (a number);\n/\nshow errors",
        "create package other as\nend;\nprompt it's done",
        "create or replace and compile java source named x as\npackage a.b;\nimport c;\n// it's Java\nclass X {}\n/",
        "\\echo it's psql\nbegin;",
        "create function f() returns text as $f$ select $$it's$$; $f$ language sql;",
        "do language plpgsql $$ begin raise notice $n$it's$n$; end $$;",
        "comment on table t is $$the desk's$$;",
    ] {
        let selected = select(&format!("{before}\ncreate package loans {REST}/"), "", "");
        assert_eq!(
            (selected.tree.len(), &*test_names(&selected.tree)),
            (2, "lends"),
            "{before}"
        );
    }
}

#[test]
fn a_file_may_hold_several_specifications_and_bodies() {
    for end in ["/\n", "  /  \nshow errors\n", ""] {
        check(
            &format!(
                "create package a {REST}{end}create package body a as\nprocedure lends is begin x := 4\n/ 2; end;\n\
                 end;\n{end}package b {REST}{end}"
            ),
            "suite a\n  test lends\nsuite b\n  test lends",
        );
    }
}

#[test]
fn a_variable_called_package_does_not_end_the_specification() {
    check(
        "create package loans as\n--%suite\na number;\npackage varchar2(30);\n--%test\nprocedure lends;\nend;",
        "suite loans\n  test lends",
    );
}

#[test]
fn suites_in_the_literals_of_a_body_are_not_suites() {
    check(
        "
        create package body maker as
          procedure make is
          begin
            execute immediate q'[
        create or replace package ghost as
          --%suite(It's not real)

          --%test
          procedure haunts;
        end;
        /
        ]';
            execute immediate 'create package ghost2 as
              --%suite(It''s not either)
            end;';
          end;
        end;",
        "",
    );
}

#[test]
fn a_postgres_suite_is_the_comment_of_a_schema() {
    check(
        "
        create schema loans;
        comment on schema loans is $spec$
          --%suite(The desk's loans)

          --%test
          procedure lends;
        $spec$;
        create procedure loans.lends() language plpgsql as $$ begin assert true; end $$;
        COMMENT ON SCHEMA fines IS '--%suite(It''s dumped)
        --%tags';
        comment on schema public is null;",
        r#"
        suite fines "It's dumped"
        suite loans "The desk's loans"
          test lends
        10: W9? "--%tags" annotation requires a tag value populated. Annotation ignored.
          fix: name the tags, as in `--%tags(fast, billing)`"#,
    );
}
