//! The shell commands of `docs/ci.md` and the arguments of `docs/maven.md`, as those pages have them.

use regex::Regex;

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::fixture::suite;
use crate::support::process::{BINARY, Process, Workspace};

/// The text of a page's section, up to the next heading.
fn section<'a>(page: &'a str, heading: &str) -> &'a str {
    let (_, rest) = page.split_once(&format!("\n## {heading}\n")).unwrap();
    rest.split("\n## ").next().unwrap()
}

#[test]
fn each_ci_recipe_fails_with_a_test_and_leaves_its_reports() {
    let database = Database::postgres(&suite("a", "", &["", "fail"]));
    let page = include_str!("../../../docs/ci.md");
    let command = Regex::new(r"(?m)^[ -]+((mkdir|tools/utgrid) .*)").unwrap();
    for (heading, report, part) in [
        ("GitHub Actions", "log", "::error file=test/a.pkb"),
        ("GitLab", "junit.xml", "<failure"),
        ("Jenkins", "junit.xml", "<failure"),
    ] {
        let workspace = Workspace::on(&database);
        workspace.write("test/a.pkb", "");
        let commands: Vec<&str> = command
            .captures_iter(section(page, heading))
            .map(|found| found.get(1).unwrap().as_str())
            .collect();
        // A link in place of the binary saves compressing it.
        let script = format!(
            "set -e; mkdir utgrid-0; ln -s \"$UTGRID\" utgrid-0/utgrid; tar -czf utgrid.tar.gz utgrid-0
             UTGRID_ARCHIVE=file://$PWD/utgrid.tar.gz; exec >log\n{}",
            commands.join("\n")
        );
        workspace.shell(&script).wait().exits(1);
        assert_has(&workspace.read("log"), "2 tests, 1 failed");
        assert_has(&workspace.read(report), part);
        assert_has(&workspace.read("report.html"), "<html");
    }
}

#[test]
fn the_maven_recipe_writes_its_reports_into_a_folder_that_does_not_exist_yet() {
    let database = Database::postgres(&suite("a", "", &["", "fail"]));
    let workspace = Workspace::on(&database);
    workspace.write("src/test/plsql/a.pkb", "");
    let page = include_str!("../../../docs/maven.md");
    let argument = Regex::new("<argument>(.*)</argument>").unwrap();
    let arguments = argument
        .captures_iter(page)
        .map(|found| found[1].replace("${project.build.directory}", "target"));
    Process::start(workspace.command(BINARY).args(arguments))
        .wait()
        .exits(1)
        .says("2 tests, 1 failed");
    assert_has(
        &workspace.read("target/surefire-reports/TEST-utgrid.xml"),
        "<failure",
    );
    assert_has(
        &workspace.read("target/utplsql/sonar-test-reporter.xml"),
        "src/test/plsql/a.pkb",
    );
}
