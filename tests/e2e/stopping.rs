//! Timeouts, Ctrl-C and `--fail-fast`.

use nix::sys::signal::Signal;

use crate::support::database::Database;
use crate::support::fixture::suite;
use crate::support::process::Workspace;
use crate::support::{assert_has, wait_until};

#[test]
fn a_timeout_names_the_blocker_and_the_run_goes_on() {
    let database = Database::postgres(&suite(
        "stuck",
        "\n--%beforeall\nprocedure set_up;",
        &["insert", "perform pg_advisory_lock(5)", "rows=0"],
    ));
    let blocker = database
        .column("select pg_backend_pid() from pg_advisory_lock(5)")
        .remove(0);
    let run = Workspace::on(&database)
        .run("--test-timeout 2s --slow-after 500ms")
        .exits(1)
        .says("SLOW stuck.t1 is still running");
    assert_eq!(
        run.pairs("tests", &["status", "cause"]),
        "passed=null errored=timeout passed=null"
    );
    assert_has(
        &run.problem("stuck.t1"),
        "timed out after 2.0 s (--test-timeout)",
    );
    assert_has(&run.problem("stuck.t1"), &blocker);
    assert_eq!(database.calls("stuck"), "set_up t0 t1 set_up t2");
}

#[test]
fn no_handler_or_hook_turns_a_timeout_into_a_pass() {
    let swallows = "begin perform pg_sleep(100);exception when query_canceled then null;end";
    let resists =
        "loop begin perform pg_sleep(100);exception when query_canceled then null;end;end loop";
    let database = Database::postgres(
        &(suite("a", "", &[swallows])
            + &suite("b", "", &[resists, ""])
            + &suite("c", "\n--%afterall\nprocedure done; => gate", &[""])),
    );
    let workspace = Workspace::on(&database);
    assert_eq!(
        workspace
            .run("--test-timeout 2s -p a,b")
            .exits(1)
            .pairs("tests", &["status"]),
        "errored errored passed"
    );
    workspace
        .utgrid("run --test-timeout 2s -p c")
        .exits(1)
        .says("timed out");
    wait_until("the server has no session left", || {
        database.sessions() == 0
    });
}

#[test]
fn a_timeout_loses_no_hook_that_could_fail_the_run() {
    let (parent, resists) = (
        "\n--%beforeall\nprocedure set_up;",
        "loop begin perform pg_sleep(100);exception when query_canceled then null;end;end loop",
    );
    let database = Database::postgres(
        &(suite("top", &format!("--%rollback(manual)\n{parent}"), &[])
            + &suite(
                "a",
                "--%suitepath(top)\n\n--%afterall\nprocedure done;",
                &[resists],
            )
            + &suite("b", "--%suitepath(top)", &[""])
            + &suite(
                "c",
                "--%suitepath(top)\n\n--%afterall\nprocedure check_all; => fail",
                &[],
            )),
    );
    Workspace::on(&database)
        .run("--test-timeout 2s")
        .exits(1)
        .says("done was not run, because the session had ended")
        .says("failed on purpose")
        .says("its beforeall hooks run again");
    assert_eq!(
        database.calls(""),
        "top.set_up a.t0 top.set_up b.t0 c.check_all"
    );
}

fn stops_cleanly(
    flags: &str,
    first_test: &str,
    interrupt: Option<Signal>,
    code: i32,
    reason: &str,
) {
    let database = Database::postgres(
        &(suite("a", "", &["insert; gate", "", ""])
            + &suite("b", "", &[first_test, "gate"])
            + &suite("c", "", &[""])),
    );
    let workspace = Workspace::on(&database);
    let run = workspace.spawn(&format!("run -j 2 -f json -f junit -o junit.xml {flags}"));
    if let Some(signal) = interrupt {
        database.wait_for_calls("b.t1", 1);
        run.signal(signal);
    }
    let run = run.wait().exits(code).says(reason);
    assert_eq!(run.all("tests").len(), 6);
    for test in ["a.t0", "a.t2", "b.t1", "c.t0"] {
        assert_has(&run.problem(test), reason);
    }
    assert_has(&workspace.read("junit.xml"), "</testsuites>");
    wait_until("the server has no session left", || {
        database.sessions() == 0
    });
    assert_eq!(database.count("things"), 0);
    assert_eq!(
        workspace
            .utgrid("report last -f json")
            .exits(code)
            .outcomes(),
        run.outcomes()
    );
}

#[test]
fn ctrl_c() {
    stops_cleanly("", "", Some(Signal::SIGINT), 3, "the run was cancelled");
}

#[test]
fn sigterm() {
    stops_cleanly("", "", Some(Signal::SIGTERM), 3, "the run was cancelled");
}

#[test]
fn a_closed_terminal_cancels_the_run_except_under_nohup() {
    let database = Database::postgres(&suite("a", "", &["gate"]));
    let workspace = Workspace::on(&database);
    let run = workspace.shell("exec env --default-signal=HUP $UTGRID run");
    database.wait_for_calls("a.t0", 1);
    run.signal(Signal::SIGHUP);
    run.wait().exits(3).says("the run was cancelled");

    let run = workspace.shell("exec nohup $UTGRID run");
    database.wait_for_calls("a.t0", 2);
    run.signal(Signal::SIGHUP);
    database.open_gate();
    run.wait().exits(0);
}

#[test]
fn fail_fast() {
    stops_cleanly("--fail-fast", "fail", None, 1, "--fail-fast");
}

#[test]
fn run_timeout() {
    stops_cleanly("-t=0.05", "", None, 3, "the run timed out after 3.0 s");
}

#[test]
fn a_killed_run_is_never_reported_as_passed() {
    let database = Database::postgres(&suite("a", "", &["", "insert; gate"]));
    let workspace = Workspace::on(&database);
    workspace.run("-p a.t0").exits(0);
    workspace.write("junit.xml", "an earlier, green report");
    let run = workspace.spawn("run -f junit -o junit.xml");
    database.wait_for_calls("a.t1", 1);
    drop(run);
    assert_eq!(workspace.read("junit.xml"), "");
    assert_eq!(
        workspace
            .utgrid("report last -f json")
            .exits(3)
            .test("a.t1")["status"],
        "errored"
    );
    wait_until("the server has ended the call", || database.sessions() == 0);
    workspace.run("-p a.t0").exits(0);
    assert_eq!(
        workspace
            .utgrid("runs --json")
            .exits(0)
            .pairs("runs", &["status"]),
        "passed incomplete passed"
    );
}
