//! pg_prove's flags and files.

use std::os::unix::fs::PermissionsExt;

use super::{database_with_pgtap, prove, script, statuses, workspace_for};
use crate::support::assert_has;
use crate::support::database::SERVER;
use crate::support::process::{Process, Workspace};

#[test]
fn files_are_found_as_pg_prove_finds_them() {
    let workspace = Workspace::new();
    let home = workspace.path("home").display().to_string();
    let workspace = workspace.with("HOME", &home);
    for file in [
        "t/b.pg",
        "t/B.sql",
        "t/a-1.pg",
        "t/a/2.pg",
        "t/.hidden.pg",
        "u/z.s",
        "u/y.sql",
    ] {
        workspace.write(file, "");
    }
    let compare = |flags: &str| {
        let mut reference = workspace.command("pg_prove");
        let reference = Process::start(reference.arg("-D").args(flags.split_whitespace())).wait();
        // With --ext, it goes on to list its own options as if they were files.
        let listed = reference.stdout.split("--pgtap-option").next().unwrap();
        assert!(!listed.is_empty());
        let found = workspace.utgrid(&format!("prove -D {flags}")).exits(0);
        assert_eq!(found.stdout, listed.replace("./", ""), "{flags}");
    };
    for flags in [
        "",
        "-r",
        "--ext .sql --ext=.s u t",
        "--reverse --recurse t u/z.s",
        "-ovf --rec --nocolor t",
    ] {
        compare(flags);
    }
    workspace.write("home/.proverc", "-r # not --reverse\n");
    workspace.write(".proverc", "--ext '.sql'\r\n-j 2 \"u\"\n");
    workspace.write("other", "--ext .s");
    for flags in ["t", "--norc t", "--rc other -j3", "--norc --rc=other u"] {
        compare(flags);
    }
}

#[test]
fn what_cannot_be_done_is_refused_by_name() {
    let database = database_with_pgtap();
    let workspace = workspace_for(&database);
    workspace.write("t/a.sql", script("", "rollback"));
    for (flags, code, message) in [
        ("t", 4, "--ext .sql"),
        ("t/none.sql", 2, "cannot read t/none.sql"),
        ("--state=failed t/a.sql", 2, "--rerun-failed"),
        (
            "--formatter TAP::Formatter::JUnit t/a.sql",
            2,
            "--formatter",
        ),
        ("--tags fast t/a.sql", 2, "--tags"),
        ("-R t/a.sql", 2, "take the place of files"),
        ("-b ./no-psql t/a.sql", 2, "--psql-bin"),
        ("--connect app/pw@alias t/a.sql", 2, "PostgreSQL"),
        ("-d none t/a.sql", 3, "does not exist"),
    ] {
        workspace
            .utgrid(&format!("prove {flags}"))
            .exits(code)
            .says(message);
    }
}

#[test]
fn psql_gets_the_flags_but_the_password_is_not_among_its_arguments() {
    let database = database_with_pgtap();
    let workspace = workspace_for(&database)
        .with("PGPASSWORD", "")
        .with("PGDATABASE", "none");
    workspace.write(
        "spy",
        "#!/bin/sh\necho \"$@\" >>arguments\nexec psql \"$@\"\n",
    );
    std::fs::set_permissions(workspace.path("spy"), PermissionsExt::from_mode(0o755)).unwrap();
    workspace.write(
        "a.sql",
        "select '1..3'; select 'ok ' || :n; select null;\n\\warn ok 3\nselect 1 / 0;",
    );
    let flags = format!("-d {} -b ./spy -S n=1 --pset null=ok a.sql", database.url);
    assert_eq!(
        statuses(&prove(&workspace, &flags).exits(1)),
        "a.sql=errored"
    );
    prove(&workspace, &format!("--ignore-exit {flags}"))
        .exits(1)
        .says("planned 3 assertions but made 2");
    prove(&workspace, &format!("--ignore-exit --merge -v {flags}"))
        .exits(0)
        .says("1..3");
    let arguments = workspace.read("arguments");
    assert_has(&arguments, "--set ON_ERROR_STOP=1");
    assert!(!arguments.contains(&SERVER.password), "{arguments}");
}
