//! `--strict`, and what a run says of the database that it has reached.

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::fixture::suite;
use crate::support::process::Workspace;

#[test]
fn a_finding_that_loses_or_weakens_a_test_fails_a_strict_run() {
    let detached =
        "package lost\n--%suite\n\n--%test\nprocedure runs;\n\n--%test\n\nprocedure does_not;\n";
    let ignored = "package weak\n--%suite\n\n--%test\n--%throws(no_such_condition)\nprocedure t;\n";
    let database = Database::postgres(&(suite("fine", "", &[""]) + detached + ignored));
    let workspace = Workspace::on(&database);
    workspace.run("").exits(0);
    workspace.run("--strict -p fine").exits(0);
    for (path, reason) in [("lost", "is cut off from"), ("weak", "weak")] {
        let run = workspace
            .run(&format!("--strict -p {path} -f junit -o junit.xml"))
            .exits(1)
            .says("The run failed");
        assert_eq!(
            (
                run.json()["status"].as_str(),
                run.pairs("tests", &["status"]).as_str()
            ),
            (Some("failed"), "passed")
        );
        assert_has(run.json()["problem"].as_str().unwrap(), reason);
        assert_has(&workspace.read("junit.xml"), "errors=\"1\"");
        workspace.utgrid("report last").exits(1).says("--strict");
    }
    assert_eq!(
        workspace
            .utgrid("runs --json -n 1")
            .pairs("runs", &["status"]),
        "failed"
    );
    workspace.write("utgrid.toml", "strict = true");
    workspace.run("-p lost").exits(1);
    workspace
        .run("--tags none_such --allow-empty -p lost")
        .exits(1);
}

#[test]
fn a_run_says_once_which_database_it_has_reached() {
    let database = Database::postgres(&(suite("a", "", &[""]) + &suite("b", "", &[""])));
    let run = Workspace::on(&database)
        .run("-j 4")
        .exits(0)
        .never_says(&crate::support::database::SERVER.password);
    let said: Vec<&str> = run
        .stderr
        .lines()
        .filter(|line| line.starts_with("Testing "))
        .collect();
    assert_eq!(said.len(), 1, "{}", run.stderr);
    let name = database.url.rsplit('/').next().unwrap();
    assert_has(said[0], name);
    assert_has(run.json()["targets"][0]["database"].as_str().unwrap(), name);
}
