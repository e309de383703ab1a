//! A coordinator and agents as separate processes.

use nix::sys::signal::Signal;

use crate::support::database::Database;
use crate::support::farm::Farm;
use crate::support::fixture::suite;
use crate::support::proxy::{Proxy, State};
use crate::support::{assert_has, wait_until};

#[test]
fn each_target_is_discovered_and_reported_on_its_own() {
    let old = Database::postgres(&(suite("a", "", &["", ""]) + &suite("legacy", "", &[""])));
    let new = Database::postgres(&suite("a", "", &["", "fail"]));
    let farm = Farm::start("");
    let _agents = [
        farm.agent(&old, "old", 1, "--target 19c"),
        farm.agent(&new, "new", 2, "--target 23ai"),
    ];
    assert_eq!(
        farm.agents().pairs("agents", &["name", "target", "state"]),
        "old/1=19c=idle new/1=23ai=idle new/2=23ai=idle"
    );
    farm.workspace
        .utgrid("run")
        .exits(2)
        .says("choose with --target among 19c, 23ai");

    let run = farm.start_run("--target 19c --target 23ai").wait().exits(1);
    assert_eq!(
        run.pairs("tests", &["target", "path", "status"]),
        "19c=a.t0=passed 19c=a.t1=passed 19c=legacy.t0=passed 23ai=a.t0=passed 23ai=a.t1=failed"
    );
    assert_eq!(run.pairs("differences", &["path"]), "a.t1 legacy.t0");
    farm.workspace
        .utgrid("report last")
        .exits(1)
        .says("== Target 23ai ==")
        .says("Outcomes that differ between targets:");
    farm.start_run("--target 19c,23ai -p legacy,a.t0")
        .wait()
        .exits(0)
        .says("23ai: Suite package");
    farm.start_run("--target 19c,23ai -p legacy")
        .wait()
        .exits(4)
        .says("no test was selected on 23ai");
    assert_eq!(
        farm.workspace.utgrid("runs --json").all("runs")[0]["status"],
        "empty"
    );
    farm.start_run("--target 19c,23ai -p nowhere")
        .wait()
        .exits(2)
        .says("does not exist");

    let waiting = farm
        .start_run("--target 19c --target 21c --agent-wait 3s")
        .wait()
        .exits(3);
    assert_eq!(waiting.pairs("tests", &["status"]), "passed passed passed");
    waiting
        .says("no agent is connected for target `21c`; waiting up to 3.0 s")
        .says("gave up after 3.0 s");

    let _late = farm.agent(&new, "late", 1, "--target 21c");
    let rerun = farm
        .start_run("--target 19c,21c --rerun-failed")
        .wait()
        .exits(1);
    assert_eq!(
        rerun.pairs("tests", &["target", "path"]),
        "21c=a.t0 21c=a.t1",
        "nothing is known to have passed there"
    );
    farm.start_run("--target 26ai --agent-wait 1ms")
        .wait()
        .exits(3);
    let _later = farm.agent(&old, "later", 1, "--target 26ai");
    assert_eq!(
        farm.start_run("--target 26ai --rerun-failed")
            .wait()
            .exits(0)
            .all("tests")
            .len(),
        3
    );
    let many: Vec<String> = (0..65).map(|number| format!("t{number}")).collect();
    farm.start_run(&format!("--target {}", many.join(",")))
        .wait()
        .exits(2)
        .says("at most 64 targets");
}

#[test]
fn a_clone_that_differs_is_refused_the_unit() {
    let fixture =
        suite("a", "", &["gate", "", ""]) + &suite("b", "", &["", ""]) + &suite("c", "", &[""]);
    let (original, clone) = (Database::postgres(&fixture), Database::postgres(&fixture));
    clone.load(&suite("b", "", &[""]));
    let farm = Farm::start("");
    let _first = farm.agent(&original, "original", 1, "");
    let run = farm.start_run("");
    original.wait_for_calls("a.t0", 1);
    let _second = farm.agent(&clone, "clone", 1, "");
    clone.wait_for_calls("c.t0", 1);
    original.open_gate();
    run.wait()
        .exits(0)
        .says("the specification of package b differs from the plan");
    assert_eq!([original.calls("b"), clone.calls("")], ["t0 t1", "c.t0"]);
}

#[test]
fn a_stale_clone_hides_no_suite() {
    let (stale, fresh) = (
        Database::postgres(&suite("a", "", &[""])),
        Database::postgres(&suite("a", "", &[""])),
    );
    fresh.load(&suite("b", "", &["fail"]));
    let farm = Farm::start("");
    let _agents = [
        farm.agent(&stale, "stale", 4, ""),
        farm.agent(&fresh, "fresh", 1, ""),
    ];
    assert_eq!(
        farm.start_run("").wait().exits(1).outcomes(),
        "a.t0=passed b.t0=failed"
    );
    stale.load(&suite("b", "--%disabled", &[""]));
    let run = farm
        .start_run("")
        .wait()
        .exits(1)
        .says("differs from the plan");
    assert_eq!(run.outcomes(), "a.t0=passed b.t0=failed");
    stale.load(&suite("c", "", &[""]));
    farm.start_run("")
        .wait()
        .exits(3)
        .says("no database of the target has all selected tests");
}

#[test]
fn a_busy_clone_does_not_hold_up_a_run_for_long() {
    let fixture = suite("long", "", &["gate"]) + &suite("short", "", &[""]);
    let (busy, idle) = (Database::postgres(&fixture), Database::postgres(&fixture));
    let farm = Farm::start("");
    let (_first, _long) = (farm.agent(&busy, "busy", 1, ""), farm.start_run("-p long"));
    busy.wait_for_calls("long.t0", 1);
    let _second = farm.agent(&idle, "idle", 1, "");
    farm.start_run("-p short")
        .wait()
        .exits(0)
        .says("was not compared with the plan");
}

#[test]
fn a_cancelled_run_ends_though_its_agent_is_stuck() {
    let database = Database::postgres(&suite("a", "", &["gate"]));
    let farm = Farm::start("--lease 10m");
    let agent = farm.agent(&database, "stuck", 1, "");
    let run = farm.start_run("");
    database.wait_for_calls("a.t0", 1);
    agent.signal(Signal::SIGSTOP);
    farm.workspace.utgrid("cancel last").exits(0);
    assert_eq!(run.wait().exits(3).outcomes(), "a.t0=errored");
}

#[test]
fn a_unit_too_large_for_the_stream_is_refused_and_the_others_run() {
    let database = Database::postgres(
        &(suite("huge", "\n--%beforeall\nprocedure set_up;", &[""]) + &suite("small", "", &[""])),
    );
    database.execute(
        "do $$ begin for i in 1..9 loop
           execute format('create schema part%s; comment on schema part%1$s is %L', i, E'--%suite\\n--%suitepath(huge)\\n' ||
             (select string_agg(format(E'\\n--%%test(%s)\\nprocedure t%s;\\n', repeat('x', 3990), n), '') from generate_series(1, 1900) n));
         end loop; end $$",
    );
    let farm = Farm::start("");
    let _agent = farm.agent(&database, "agent", 1, "");
    let run = farm.workspace.utgrid("run -f tap").exits(1);
    assert!(run.stdout.contains("cut it with --split packages"));
    assert_eq!(database.calls(""), "small.t0");
}

#[test]
fn agents_join_in_mid_run_and_a_run_can_be_cancelled() {
    let many: String = (0..8)
        .map(|number| suite(&format!("long{number}"), "", &["gate"]))
        .collect();
    let database = Database::postgres(&(many + &suite("short", "", &[""])));
    let farm = Farm::start("");
    let _first = farm.agent(&database, "first", 1, "");
    let long = farm.start_run("-p long*");
    database.wait_for_calls("long%", 1);
    let id = farm
        .workspace
        .utgrid("runs --json")
        .exits(0)
        .pairs("runs", &["run_id"]);
    assert_eq!(
        farm.agents().pairs("agents", &["state", "run_id", "unit"]),
        format!("busy={id}=long0")
    );
    let _second = farm.agent(&database, "second", 1, "");
    database.wait_for_calls("long%", 2);

    farm.workspace
        .utgrid(&format!("cancel {}", &id[28..]))
        .exits(0);
    assert_eq!(long.wait().exits(3).json()["totals"]["errored"], 8);
    farm.workspace
        .utgrid(&format!("cancel {id}"))
        .exits(3)
        .says("already ended");
    farm.workspace
        .utgrid("cancel nothing")
        .exits(2)
        .says("there is no run `nothing`");
    farm.start_run("-p short").wait().exits(0);
    assert_eq!(
        farm.workspace
            .utgrid("runs --json")
            .pairs("runs", &["status"]),
        "passed incomplete"
    );
}

#[test]
fn sigterm_lets_an_agent_finish_its_unit() {
    let database = Database::postgres(&(suite("a", "", &["gate", ""]) + &suite("b", "", &[""])));
    let farm = Farm::start("");
    let leaving = farm.agent(&database, "leaving", 1, "");
    let run = farm.start_run("");
    database.wait_for_calls("a.t0", 1);
    leaving.signal(Signal::SIGTERM);
    wait_until("it is draining", || {
        farm.agents().pairs("agents", &["state"]) == "draining"
    });
    database.open_gate();
    leaving.wait().exits(0);
    let _joining = farm.agent(&database, "joining", 1, "");
    assert_eq!(
        run.wait().exits(0).pairs("attempts", &["unit", "agent"]),
        "a=leaving/1 b=joining/1"
    );
}

#[test]
fn a_client_reattaches_without_missing_an_event_and_cannot_stall_the_run() {
    let database = Database::postgres(
        &(0..4)
            .map(|number| {
                suite(
                    &format!("s{number}"),
                    "",
                    &["gate", "print=repeat('x', 200000)"],
                )
            })
            .collect::<String>(),
    );
    let farm = Farm::start("");
    let (_agent, proxy) = (
        farm.agent(&database, "agent", 2, ""),
        Proxy::to(farm.address()),
    );
    let client = farm
        .workspace
        .spawn(&format!("run -f jsonl --coordinator {}", proxy.url));
    wait_until("the client has heard of a unit", || {
        client.stdout().contains("unit_started")
    });
    proxy.set(State::Down);
    client.wait_for_stderr("lost the connection");
    proxy.set(State::Silent);
    database.open_gate();
    let stored = farm.workspace.utgrid("report last -f jsonl").exits(0);
    proxy.set(State::Up);
    assert_eq!(client.wait().exits(0).stdout, stored.stdout);
    assert_has(&stored.stdout, "\"run_finished\"");
}
