//! Hooks, savepoints and errors, asserted from what each database saw.

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::fixture::suite;
use crate::support::process::Workspace;

type Open = fn(&str) -> Database;

macro_rules! on_every_engine {
    ($($case:ident),*) => {
        mod postgres { $(#[test] fn $case() { super::$case(super::Database::postgres) })* }
        mod standin { $(#[test] fn $case() { super::$case(super::Database::standin) })* }
        mod real_oracle {
            $(#[test] #[ignore = "needs UTGRID_TEST_ORACLE"] fn $case() { super::$case(super::Database::real_oracle) })*
        }
    };
}

on_every_engine!(
    order_of_hooks,
    error_matrix,
    throws,
    manual_rollback,
    one_report_for_any_number_of_sessions,
    self_test
);

fn order_of_hooks(open: Open) {
    let database = open(
        "package helpers
           procedure elsewhere;
         package parent
           --%suite
           --%beforeall(listed, helpers.elsewhere)

           --%beforeall
           procedure parent_all; => insert

           --%beforeeach
           procedure parent_each;

           --%afterall
           procedure parent_done; => rows=1
           procedure listed;
         package child
           --%suite
           --%suitepath(parent)

           --%test
           --%beforetest(before_test)
           --%aftertest(after_test)
           procedure first_test; => rows=4; insert

           --%beforeall
           procedure child_all; => insert

           --%beforeeach
           procedure each_test; => insert

           --%aftereach
           procedure after_each;

           --%context(Inner)
           --%name(inner_part)

           --%beforeall
           procedure inner_all; => insert

           --%beforeeach
           procedure inner_each;

           --%aftereach
           procedure inner_after;

           --%test
           procedure nested; => rows=4

           --%afterall
           procedure inner_done; => rows=3

           --%endcontext

           --%test
           --%disabled(not yet)
           procedure skipped;

           --%test
           procedure last_test; => rows=3; print='said by the test'

           --%afterall
           procedure child_done; => rows=2
           procedure before_test; => insert
           procedure after_test; => rows=5",
    );
    let run = Workspace::on(&database).run("").exits(0);
    assert_eq!(
        run.pairs("tests", &["name", "status"]),
        "first_test=passed nested=passed skipped=disabled last_test=passed"
    );
    assert_eq!(
        database.calls("").replace("child.", ""),
        "parent.listed helpers.elsewhere parent.parent_all child_all \
         each_test before_test first_test after_test after_each \
         inner_all each_test inner_each nested inner_after after_each inner_done \
         each_test last_test after_each child_done parent.parent_done"
    );
    assert_eq!(
        run.test("parent.child.last_test")["output"],
        "said by the test\n"
    );
    assert_eq!(
        (database.count("things"), &run.json()["totals"]["warnings"]),
        (0, &0.into())
    );
}

fn error_matrix(open: Open) {
    let rows = [
        ("beforeall", "beforeall afterall", "errored errored"),
        (
            "beforeeach",
            "beforeall beforeeach aftereach beforeeach aftereach afterall",
            "errored errored",
        ),
        (
            "beforetest",
            "beforeall beforeeach beforetest aftertest aftereach beforeeach other aftereach afterall",
            "errored passed",
        ),
        ("test", "", "errored passed"),
        ("aftertest", "", "errored passed"),
        ("aftereach", "", "errored errored"),
        ("afterall", "", "passed passed"),
    ];
    let everything = "beforeall beforeeach beforetest test aftertest aftereach beforeeach other aftereach afterall";
    let package = |broken: &str| {
        let procedure = |name: &str| {
            format!(
                "procedure p_{name}; => insert{}\n",
                if name == broken { "; raise" } else { "" }
            )
        };
        let hooks = ["beforeall", "beforeeach", "aftereach", "afterall"]
            .map(|hook| format!("\n--%{hook}\n{}", procedure(hook)))
            .concat();
        let [before, after, test, other] =
            ["beforetest", "aftertest", "test", "other"].map(procedure);
        format!(
            "package in_{broken}\n--%suite\n{hooks}{before}{after}\n--%test\n--%beforetest(p_beforetest)\n--%aftertest(p_aftertest)\n{test}\n--%test\n{other}"
        )
    };
    let unmet = "package unmet\n--%suite\n\n--%test\nprocedure fine;\n\n--%afterall\nprocedure checks; => fail\n";
    let database = open(&(rows.map(|(broken, ..)| package(broken)).concat() + unmet));
    let workspace = Workspace::on(&database);
    let run = workspace.run("").exits(1);
    for (broken, calls, outcomes) in rows {
        assert_eq!(
            database.calls(&format!("in_{broken}")).replace("p_", ""),
            if calls.is_empty() { everything } else { calls },
            "{broken}"
        );
        let status = |test: &str| {
            run.test(&format!("in_{broken}.p_{test}"))["status"]
                .as_str()
                .unwrap()
                .to_owned()
        };
        assert_eq!(
            format!("{} {}", status("test"), status("other")),
            outcomes,
            "{broken}"
        );
        assert!(
            broken == "afterall"
                || run
                    .problem(&format!("in_{broken}.p_test"))
                    .contains("raised on purpose"),
            "{broken}"
        );
    }
    assert_eq!(database.count("things"), 0);
    workspace
        .utgrid("run -p in_afterall")
        .exits(0)
        .says("Warnings:")
        .says("raised on purpose")
        .says("2 tests, 0 failed, 0 errored, 0 disabled, 1 warning(s)");
    workspace
        .utgrid("run -p unmet")
        .exits(1)
        .says("failed on purpose")
        .says("1 suite failed in beforeall or afterall hooks");
}

fn throws(open: Open) {
    let database = open(
        "package throwing
           --%suite

           --%test
           --%throws(RAISED)
           procedure as_told; => raise

           --%test
           --%throws(no_data_found)
           procedure another; => raise

           --%test
           --%throws(RAISED)
           procedure nothing;

           --%test
           --%throws(no_such_thing, RAISED)
           procedure one_bad_value; => raise

           --%test
           --%throws(RAISED)
           --%beforetest(broken)
           procedure in_a_hook;
           procedure broken; => raise",
    );
    let run = Workspace::on(&database).run("").exits(1);
    assert_eq!(
        run.pairs("tests", &["name", "status"]),
        "as_told=passed another=failed nothing=failed one_bad_value=passed in_a_hook=errored"
    );
    assert_has(
        &run.problem("throwing.another"),
        if database.is_postgres() {
            "to equal: P0002"
        } else {
            "to equal: -1403"
        },
    );
    assert_has(&run.problem("throwing.nothing"), "but nothing was raised");
    assert_has(
        &run.test("throwing.one_bad_value")["warnings"].to_string(),
        "Invalid parameter value \\\"no_such_thing\\\"",
    );
}

fn manual_rollback(open: Open) {
    let database = open(
        "package keeping
           --%suite
           --%rollback(manual)

           --%test
           procedure commits; => insert; commit

           --%context

           --%test
           procedure inherits; => rows=1; insert; commit

           --%test
           --%rollback(auto)
           procedure rolls_back; => rows=2; insert

           --%endcontext

           --%test
           procedure sees_the_rest; => rows=2
         package forced
           --%suite

           --%test
           procedure adds; => insert

           --%test
           procedure sees_it; => rows=3",
    );
    let workspace = Workspace::on(&database);
    let run = workspace.run("-p keeping").exits(0);
    assert_eq!(
        (
            run.pairs("attempts", &["locks"]).as_str(),
            &run.json()["totals"]["warnings"]
        ),
        ("[\"exclusive\"]", &0.into())
    );
    assert_eq!(database.count("things"), 2);
    assert_eq!(
        workspace.run("-p forced").exits(1).outcomes(),
        "forced.adds=passed forced.sees_it=failed"
    );
    workspace.run("-p forced --force-manual-rollback").exits(0);
}

fn one_report_for_any_number_of_sessions(open: Open) {
    let tests = ["insert; rows=1; print='hello'", "fail", "raise"];
    let database = open(
        &(0..9)
            .map(|number| {
                suite(
                    &format!("s{number}"),
                    "--%suitepath(com.acme)",
                    &tests[..1 + number % 3],
                )
            })
            .collect::<String>(),
    );
    let workspace = Workspace::on(&database);
    let timings = regex::Regex::new(r#"\[[\d.]+ sec\]|Finished in .*|time="[\d.]+""#).unwrap();
    let report = |sessions: usize| {
        let run = workspace
            .utgrid(&format!(
                "run -j {sessions} -f documentation -f junit -o junit.xml -f json -o run.json"
            ))
            .exits(1);
        timings
            .replace_all(&(run.stdout + &workspace.read("junit.xml")), "")
            .into_owned()
    };
    assert_eq!(report(1), report(8));
    assert_has(&report(8), "18 tests, 6 failed, 3 errored, 0 disabled");
    let run: serde_json::Value = serde_json::from_str(&workspace.read("run.json")).unwrap();
    assert_eq!(
        run["attempts"].as_array().unwrap().len(),
        9,
        "a suitepath without hooks is cut through"
    );
}

fn self_test(open: Open) {
    let database = open(&suite("any_suite", "", &[""]));
    let objects = || {
        database.count(if database.is_postgres() {
            "pg_namespace where nspname like 'utgrid%'"
        } else {
            "all_objects where object_name like 'UTGRID_ST%'"
        })
    };
    Workspace::on(&database)
        .utgrid("doctor --self-test")
        .exits(0)
        .says("ok       canary")
        .says("ok       beforeeach     errored after [done]")
        .never_says("FAILED");
    assert_eq!(objects(), 0);
}
