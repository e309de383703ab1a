//! Findings, `%throws` and `%testcase`, as a run sees them.

use crate::support::database::Database;
use crate::support::process::Workspace;

#[test]
fn lint_needs_no_database_to_find_what_loses_or_weakens_a_test() {
    let workspace = Workspace::new();
    workspace.write(
        "a.pks",
        "create package a as\n--%suite\n\n--%disabled\n-- why\n--%test\nprocedure off;\n\n\
         --%test\n--%throws(20001)\nprocedure positive;\n\n\
         --%test\n--%throws(-20001) -- the limit (new)\nprocedure commented;\n\n\
         --%throws(-20001)\nprocedure forgotten;\nend;",
    );
    let lint = workspace.utgrid("lint --source a.pks --json").exits(1);
    assert_eq!(
        lint.pairs("warnings", &["line", "code", "loses_tests"]),
        "4=widened=true 10=bad-throws=false 14=bad-throws=false 17=misplaced=true"
    );
}

#[test]
fn a_run_of_a_package_that_is_no_suite_says_why() {
    let database = Database::postgres("package t\n--%suite\n--%test\nprocedure p;");
    Workspace::on(&database)
        .utgrid("run -p t")
        .exits(2)
        .says("`--%suite` touches `p`")
        .never_says("does not exist");
}
