//! Every wait of a client has an end.

use nix::sys::signal::Signal;

use crate::support::database::Database;
use crate::support::farm::Farm;
use crate::support::fixture::suite;
use crate::support::proxy::Proxy;

#[test]
fn a_client_leaves_a_silent_connection_for_a_new_one() {
    let database = Database::postgres(&suite("a", "", &["gate"]));
    let farm = Farm::start("");
    let (_agent, proxy) = (
        farm.agent(&database, "agent", 1, ""),
        Proxy::to(farm.address()),
    );
    let client = farm
        .workspace
        .spawn(&format!("run -f jsonl --coordinator {}", proxy.url));
    crate::support::wait_until("the client has heard of the unit", || {
        client.stdout().contains("unit_started")
    });
    proxy.silence_open_connections();
    database.open_gate();
    client.wait().exits(0).says("lost the connection");
}

#[test]
fn a_stopped_coordinator_holds_no_client() {
    let database = Database::postgres(&suite("a", "", &["gate"]));
    let farm = Farm::start("");
    let _agent = farm.agent(&database, "agent", 3, "");
    let client = |flags: &str| {
        farm.workspace
            .spawn(&format!("run -f jsonl --agent-wait {flags}"))
    };
    let following = [client("1s"), client("1h"), client("1h -t 8s")];
    for client in &following {
        crate::support::wait_until("the run has started", || {
            client.stdout().contains("run_started")
        });
    }
    farm.coordinator.as_ref().unwrap().signal(Signal::SIGSTOP);
    let starting = [client("1s"), client("1h -t 1s")];
    let others = ["runs", "agents", "cancel last", "report last", "history"]
        .map(|line| farm.workspace.spawn(line));

    let [impatient, terminated, timed] = following;
    terminated.signal(Signal::SIGTERM);
    terminated
        .wait()
        .exits(3)
        .says("the coordinator does not answer");
    timed.wait().exits(3).says("timed out after 8.0 s");
    for client in starting.into_iter().chain(others).chain([impatient]) {
        client.wait().exits(3).says("no answer from a coordinator");
    }
}
