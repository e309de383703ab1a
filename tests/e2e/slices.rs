//! `--split tests`, and what `plan` expects of it.

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::farm::Farm;
use crate::support::fixture::suite;
use crate::support::process::Workspace;

const HOOKS: &str =
    "\n--%beforeall\nprocedure set_up; => insert\n\n--%afterall\nprocedure done; => rows=1";

#[test]
fn a_package_is_cut_with_its_hooks_around_each_slice_and_reported_as_one() {
    let database = Database::postgres(&suite("big", HOOKS, &["rows=1"; 8]));
    let sliced = Workspace::on(&database).run("-j 4 --split tests").exits(0);
    assert_eq!(sliced.all("attempts").len(), 4);
    assert_eq!(
        ["set_up", "done", "t%"]
            .map(|name| database.count(&format!("calls where name like 'big.{name}'"))),
        [4, 4, 8]
    );
    let whole = Workspace::on(&database).run("-j 4").exits(0);
    assert_eq!(
        (sliced.outcomes(), sliced.pairs("suites", &["path"])),
        (whole.outcomes(), "big".to_owned())
    );
}

#[test]
fn packages_are_cut_only_as_far_as_that_shortens_the_run() {
    let committing =
        |name: &str, tests: usize| suite(name, "--%rollback(manual)", &vec![""; tests]);
    let database = Database::postgres(
        &(committing("big", 12)
            + &committing("one", 4)
            + &committing("two", 2)
            + &committing("zwo", 2)),
    );
    let workspace = Workspace::on(&database);
    let units = |flags: &str| {
        workspace
            .utgrid(&format!("plan --json {flags}"))
            .exits(0)
            .pairs("units", &["path", "tests"])
    };
    let whole = "big=12 one=4 two=2 zwo=2";
    assert_eq!(
        [
            units("--split tests -j 4"),
            units("--split tests -j 1"),
            units("--clones 5")
        ],
        [whole; 3]
    );
    assert_eq!(
        units("--split tests --clones 5"),
        "big=4 big=4 big=4 one=4 two=2 zwo=2"
    );
    workspace
        .utgrid("plan --split tests --clones 5")
        .says("big (t4 to t7)")
        .says("a speed-up of 5.0");
    workspace
        .utgrid("plan -j 5")
        .says("With --clones 5: 1.2 s")
        .says("With --clones 5 --split tests: 400 ms");
    for (path, expected) in [
        ("one", whole),
        ("big", "big=4 big=4 big=4 one=4 two=2 zwo=2"),
    ] {
        workspace.write(
            "utgrid.toml",
            format!("[[suite]]\npath = '{path}'\nsplit = 'tests'"),
        );
        assert_eq!(units("--clones 5"), expected);
    }
}

/// The last test needs what the first has left in its session.
fn dependent_tests(annotations: &str) -> String {
    let needs_it = "assert to_regclass('pg_temp.left_behind') is not null or exists (select from pg_prepared_statements where name = 'left_behind'), 'it is not there'";
    suite(
        "chain",
        annotations,
        &[
            "execute 'prepare left_behind as select 1'",
            "",
            "",
            needs_it,
        ],
    )
}

#[test]
fn a_package_that_fails_in_a_slice_is_run_again_whole_and_not_cut_again() {
    let database =
        Database::postgres(&(dependent_tests("") + &suite("broken", "", &["", "", "", "fail"])));
    let workspace = Workspace::on(&database);
    let run = workspace
        .run("-j 4 --split tests --fail-fast -p chain")
        .exits(0)
        .says("is run again whole");
    assert_eq!(run.pairs("tests", &["status"]), ["passed"; 4].join(" "));
    assert_has(
        &run.test("chain.t3")["earlier_attempts"].to_string(),
        "it is not there",
    );
    assert!(database.calls("chain").ends_with("t0 t1 t2 t3"));
    assert_eq!(
        workspace
            .run("-j 4 --split tests -p chain")
            .exits(0)
            .all("attempts")
            .len(),
        1
    );

    let run = Workspace::on(&database)
        .run("-j 4 --split tests -p broken")
        .exits(1);
    assert_eq!(
        run.pairs("tests", &["status"]),
        "passed passed passed failed"
    );
}

#[test]
fn a_hook_that_fails_only_in_a_slice_does_not_fail_the_run() {
    let counts = "\n--%afterall\nprocedure done; => assert (select count(*) from pg_prepared_statements) = 4";
    let steps: Vec<String> = (0..4)
        .map(|number| format!("execute 'prepare p{number} as select 1'"))
        .collect();
    let database = Database::postgres(&suite(
        "a",
        counts,
        &steps.iter().map(String::as_str).collect::<Vec<_>>(),
    ));
    let workspace = Workspace::on(&database);
    workspace
        .run("-j 2 --split tests")
        .exits(0)
        .says("is run again whole");
    workspace
        .utgrid("report last")
        .exits(0)
        .says("In attempt 1 the afterall hooks failed");
    workspace
        .utgrid("report last -f teamcity")
        .exits(0)
        .says("status='WARNING' text='In attempt 1 the afterall hooks failed");
    assert_eq!(
        workspace.utgrid("runs --json").pairs("runs", &["status"]),
        "passed"
    );
}

#[test]
fn a_committing_package_is_run_again_only_on_a_fresh_copy() {
    let database = Database::empty_postgres();
    database.execute(
        "create table things (id integer primary key); create schema chain;
         comment on schema chain is $$--%suite\n--%rollback(manual)\n--%tags(parallel)\n\n--%test\nprocedure first;\n\n--%test\nprocedure second;$$;
         create procedure chain.first() language plpgsql as $$ begin insert into things values (1); perform set_config('chain.seen', 'yes', false); end $$;
         create procedure chain.second() language plpgsql as $$ begin insert into things values (2); assert current_setting('chain.seen', true) = 'yes'; end $$",
    );
    let url = database.url.clone();
    drop(database);
    let workspace = || Workspace::new().with("UTGRID_CONNECT", &url);
    let run = workspace()
        .run("--clones 2 --split tests")
        .exits(0)
        .says("is run again whole");
    assert_eq!(run.outcomes(), "chain.first=passed chain.second=passed");

    let run = workspace()
        .run("-j 2 --split tests")
        .exits(1)
        .says("the failure stands");
    assert_eq!(run.all("attempts").len(), 2);
    assert_has(&run.problem("chain.second"), "which may be the cause");
}

#[test]
fn a_run_that_gained_little_says_what_would_gain_more() {
    let database = Database::postgres(&suite("slow", "--%rollback(manual)", &["sleep=0.3"; 4]));
    Workspace::on(&database)
        .run("-j 4")
        .exits(0)
        .says("with --clones 4 --split tests");
}

#[test]
fn plan_asks_a_farm_and_leaves_no_run_behind() {
    let database = Database::postgres(&(suite("a", "", &[""; 6]) + &suite("b", "", &[""])));
    let farm = Farm::start("");
    let _agent = farm.agent(&database, "agent", 3, "");
    farm.start_run("-p b").wait().exits(0);
    let plan = farm.workspace.utgrid("plan --json").exits(0);
    assert_eq!(plan.pairs("units", &["path", "tests"]), "a=6 b=1");
    assert_eq!(
        (&plan.json()["sessions"], &plan.json()["timed_tests"]),
        (&3.into(), &1.into())
    );
    farm.workspace
        .utgrid("plan -p nowhere")
        .exits(2)
        .says("does not exist");
    assert_eq!(
        (
            farm.workspace.utgrid("runs --json").all("runs").len(),
            database.calls("").as_str()
        ),
        (1, "b.t0")
    );
}
