//! Selection, the annotation cache, `list` and `lint`.

use crate::support::database::Database;
use crate::support::fixture::{for_postgres, suite};
use crate::support::process::Workspace;
use crate::support::wait_until;

fn cache_follows_the_database(database: Database, drop_second: &str) {
    let workspace = Workspace::on(&database);
    let list = || workspace.utgrid("list --json --debug").exits(0);
    list().says("read 2 specifications");
    // Oracle's stamps count seconds, so a specification is trusted only once its second is over.
    wait_until("nothing is transferred", || {
        list().stderr.contains("read 0 specifications (0 bytes)")
    });

    for tests in [2, 3] {
        database.load(&suite("first_suite", "", &vec![""; tests]));
        assert_eq!(
            list().says("read 1 specification (").all("tests").len(),
            tests + 1
        );
    }
    database.execute(drop_second);
    assert_eq!(
        workspace.run("").exits(0).pairs("tests", &["path"]),
        "first_suite.t0 first_suite.t1 first_suite.t2"
    );

    workspace
        .utgrid("cache purge --owner nobody")
        .exits(0)
        .says("0 schemas");
    workspace
        .utgrid("cache purge --object-type trigger")
        .exits(0)
        .says("Nothing to do");
    workspace
        .utgrid("cache purge --owner app --object-type package")
        .exits(0)
        .says("1 schema");
    list().says(" 0 packages cached");
    workspace
        .utgrid("cache rebuild")
        .exits(0)
        .says("with 1 suite");
    workspace
        .utgrid("cache rebuild --owner nobody")
        .exits(2)
        .says("Schema NOBODY does not exist");
}

fn two_suites() -> String {
    suite("first_suite", "", &[""])
        + &suite("second_suite", "", &[""])
        + "package no_suite\nprocedure p;"
}

#[test]
fn cache_on_postgres() {
    cache_follows_the_database(
        Database::postgres(&two_suites()),
        "drop schema second_suite cascade",
    );
}

#[test]
fn cache_on_the_standin() {
    cache_follows_the_database(
        Database::standin(&two_suites()),
        "drop package second_suite",
    );
}

#[test]
fn a_selection_runs_under_its_ancestors_hooks() {
    let parent = suite(
        "billing",
        "--%tags(money)\n\n--%beforeall\nprocedure set_up; => insert",
        &[""],
    );
    let children = suite(
        "invoices",
        "--%suitepath(billing)\n--%tags(slow)",
        &["rows=1"; 2],
    ) + &suite("refunds", "--%suitepath(billing)", &["rows=1"]);
    let fixture = parent + &children + &suite("rooms", "", &[""]);
    let database = Database::postgres(&fixture);
    let workspace = Workspace::on(&database);
    let paths = |flags: &str| workspace.run(flags).exits(0).pairs("tests", &["path"]);
    assert_eq!(paths("-p invoices.t1"), "billing.invoices.t1");
    assert_eq!(database.calls(""), "billing.set_up invoices.t1");
    assert_eq!(
        paths("-p=r*,billing"),
        "billing.t0 billing.refunds.t0 rooms.t0"
    );
    assert_eq!(paths("--tags money&!slow"), "billing.t0 billing.refunds.t0");
    assert_eq!(paths("--tags -money"), "rooms.t0");

    // A run unpacks only some of the cached packages; source files are always read whole.
    workspace.write("suites.sql", for_postgres(&fixture));
    for path in [
        "app",
        "app:billing",
        "billing",
        ":billing.invoices",
        ":billing.refunds.t0",
        "app.invoices.t1",
        "rooms,:billing",
        ":*.t0",
        "app,rooms",
    ] {
        let listed = |more: String| workspace.utgrid(&format!("list {more}")).exits(0).stdout;
        let offline = path
            .replace("app:", ":")
            .replace("app.", "")
            .replace("app", "*");
        assert_eq!(
            listed(format!("-p {path}")),
            listed(format!("-p {offline} --source suites.sql")),
            "{path}"
        );
    }
    workspace
        .utgrid("run -p invoces.t1")
        .exits(2)
        .says("Did you mean `invoices.t1`?");
    workspace
        .utgrid("run -p invoces")
        .exits(2)
        .says("Did you mean `invoices`?");
    workspace
        .utgrid("run --tags (money")
        .exits(2)
        .says("Invalid tag expression");
    workspace
        .utgrid("run --tags nothing")
        .exits(4)
        .says("no test was selected");
    workspace
        .utgrid("run --tags nothing --allow-empty")
        .exits(0);
}

#[test]
fn a_printed_seed_gives_the_same_order_again() {
    let database = Database::postgres(
        &(0..5)
            .map(|number| suite(&format!("s{number}"), "", &[""; 4]))
            .collect::<String>(),
    );
    let workspace = Workspace::on(&database);
    let order = |flags: &str| {
        database.execute("truncate calls");
        (
            workspace.run(&format!("-j 1 {flags}")).exits(0),
            database.calls(""),
        )
    };
    let (shuffled, calls) = order("-r");
    let seed = &shuffled.json()["seed"];
    assert_eq!(order(&format!("-seed {seed}")).1, calls);
    assert_eq!(shuffled.pairs("tests", &["path"]), calls);
    shuffled.says(&format!("random order seed '{seed}'"));
    assert_ne!(order("--seed 1").1, order("--seed 2").1);
}

const LOSSY: &str =
    "--%suite\n\n--%test\nprocedure kept;\n\n--%test\n-- explains it\nprocedure lost;\n";

#[test]
fn a_run_names_the_tests_that_annotations_lose() {
    let database = Database::postgres(&format!("package lossy\n{LOSSY}"));
    Workspace::on(&database)
        .utgrid("run")
        .exits(0)
        .says("Tests left out by their annotations")
        .says("`lost`");
}

#[test]
fn list_and_lint_read_files_without_a_database_or_a_store() {
    let workspace = Workspace::new();
    workspace.write(
        "tests/lossy.pks",
        format!("prompt go\ncreate or replace package lossy as\n{LOSSY}end;\n/\n"),
    );
    workspace.write(
        "clean/ok.PKS",
        b"create package ok as\r\n--%suite\r\n\r\n--%test(\xcf\xf0\xe8\xe2\xe5\xf2)\r\nprocedure t;\r\nend;",
    );
    workspace.write("clean/picture.sql", [0u8, 1, 2, 0, 0, 255, 0, 0]);
    let listed = workspace
        .utgrid("list --source tests clean --json --encoding windows-1251")
        .exits(0);
    assert_eq!(
        listed.pairs("tests", &["path", "description"]),
        "lossy.kept= ok.t=Привет"
    );
    assert_eq!(
        listed.pairs("warnings", &["file", "line"]),
        "tests/lossy.pks=8"
    );
    workspace
        .utgrid("lint --source tests")
        .exits(1)
        .says("tests/lossy.pks:8: error[")
        .says(" 8 | --%test")
        .says("help:");
    workspace
        .utgrid("lint --source clean")
        .exits(0)
        .says("no findings");
    workspace
        .utgrid("list --source nowhere")
        .exits(2)
        .says("cannot read nowhere");
    workspace
        .utgrid("list --source clean -p ko")
        .exits(2)
        .says("Did you mean `ok`?");
    assert!(!workspace.path(".utgrid").exists());
}

#[test]
fn a_specification_over_the_limit_refuses_the_run() {
    let database = Database::postgres(&suite("small", "", &[""]));
    database.execute("create schema huge; do $$ begin execute format('comment on schema huge is %L', '--%suite' || repeat(' ', 70000000)); end $$");
    Workspace::on(&database)
        .utgrid("run")
        .exits(2)
        .says("larger than 8 MiB");
    Workspace::on(&database).utgrid("run -p small").exits(0);
}
