//! What is run again, within a run and by `--rerun-failed`, and that it ends.

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::farm::Farm;
use crate::support::fixture::suite;
use crate::support::process::Workspace;

fn hook(role: &str, steps: &str) -> String {
    format!("\n--%{role}\nprocedure {role}_hook; => {steps}")
}

#[test]
fn a_suite_without_tests_whose_hook_failed_is_run_again() {
    let database = Database::postgres(
        &(suite("a", "", &["1th(fail)"])
            + &suite("c", &hook("afterall", "1th(fail); 2th(fail)"), &[])),
    );
    let workspace = Workspace::on(&database);
    workspace.run("").exits(1);
    assert_eq!(
        workspace.run("--rerun-failed").exits(1).outcomes(),
        "a.t0=passed"
    );
    workspace.run("--rerun-failed").exits(0);
    assert_eq!(database.calls("c"), ["afterall_hook"; 3].join(" "));
    workspace.run("--rerun-failed").exits(4);
}

#[test]
fn hooks_that_a_stopped_run_never_reached_are_run_again() {
    let database = Database::postgres(
        &(suite("a", "", &["1th(fail)"]) + &suite("c", &hook("afterall", "fail"), &[])),
    );
    let workspace = Workspace::on(&database);
    workspace.run("-j 1 --fail-fast").exits(1);
    assert_eq!(
        workspace.run("--rerun-failed").exits(1).json()["totals"]["failed_suites"],
        1
    );
}

#[test]
fn rerun_failed_can_name_its_run_and_says_which_it_took() {
    let database =
        Database::postgres(&(suite("mine", "", &["fail"]) + &suite("theirs", "", &["fail"])));
    let farm = Farm::start("");
    let _agent = farm.agent(&database, "agent", 1, "");
    let [mine, theirs] = ["mine", "theirs"].map(|path| {
        farm.start_run(&format!("-p {path}")).wait().exits(1).json()["run_id"]
            .as_str()
            .unwrap()
            .to_owned()
    });
    let newest = farm
        .start_run("--rerun-failed")
        .wait()
        .exits(1)
        .says(&format!("what failed in run {theirs}"));
    assert_eq!(newest.outcomes(), "theirs.t0=failed");
    for flag in [
        format!("--rerun-failed {}", &mine[28..]),
        format!("--rerun-failed={mine}"),
    ] {
        assert_eq!(
            farm.start_run(&flag).wait().exits(1).says(&mine).outcomes(),
            "mine.t0=failed"
        );
    }
    farm.start_run("--rerun-failed nothing")
        .wait()
        .exits(2)
        .says("there is no run `nothing`");

    let local = Workspace::new();
    local.run(&format!("-p mine {}", database.url)).exits(1);
    assert_eq!(
        local
            .run(&format!("--rerun-failed {}", database.url))
            .exits(1)
            .outcomes(),
        "mine.t0=failed"
    );
}

#[test]
fn a_hook_that_timed_out_in_an_earlier_attempt_stays_in_the_reports() {
    let database = Database::postgres(&suite("a", &hook("afterall", "1th(gate)"), &["1th(fail)"]));
    let workspace = Workspace::on(&database);
    let run = workspace.run("--retries 1 --test-timeout 3s").exits(0);
    assert_has(
        &run.all("suites")[0]["earlier_attempts"].to_string(),
        "timed out",
    );
    for format in [
        "documentation",
        "junit",
        "tfs-junit",
        "tap",
        "realtime",
        "github",
        "html",
    ] {
        workspace
            .utgrid(&format!("report -f {format}"))
            .exits(0)
            .says("afterall_hook timed out");
    }
}

#[test]
fn a_hook_that_ends_every_session_above_other_hooks_is_given_up() {
    let ends_session = "perform pg_terminate_backend(pg_backend_pid()); sleep=10";
    let fixture = suite("top", &hook("beforeall", "rows=0"), &[])
        + &suite(
            "c",
            &format!("--%suitepath(top)\n{}", hook("beforeall", ends_session)),
            &[],
        )
        + &suite(
            "d",
            &format!("--%suitepath(top.c)\n{}", hook("afterall", "rows=0")),
            &[],
        )
        + &suite("z", "--%suitepath(top)", &[""]);
    let database = Database::postgres(&fixture);
    let run = Workspace::on(&database).run("").exits(1);
    assert_eq!(
        (run.outcomes().as_str(), run.all("attempts").len()),
        ("top.z.t0=passed", 4)
    );
    assert_eq!(run.json()["totals"]["failed_suites"], 2);
}

#[test]
fn an_afterall_that_a_stop_cut_short_is_run_again() {
    let database = Database::postgres(&suite("b", &hook("afterall", "1th(gate); fail"), &[""]));
    let workspace = Workspace::on(&database);
    let run = workspace.spawn("run");
    database.wait_for_calls("b.afterall_hook", 1);
    run.signal(nix::sys::signal::Signal::SIGINT);
    run.wait().exits(3);
    assert_eq!(
        workspace.run("--rerun-failed").exits(1).json()["totals"]["failed_suites"],
        1
    );
}
