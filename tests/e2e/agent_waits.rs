//! Every wait of an agent, or of a command that reads a catalog, has an end.

mod blocking;

use nix::sys::signal::Signal;

use crate::support::database::{Database, SERVER};
use crate::support::farm::Farm;
use crate::support::fixture::suite;
use crate::support::process::Workspace;
use crate::support::proxy::{Proxy, State};
use crate::support::server::Server;
use crate::support::wait_until;

const WAITING: &str =
    "pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";

/// A database with one test, and a session that keeps everybody from reading its suites.
fn with_locked_catalog() -> (Database, Database) {
    let database = Database::postgres(&suite("a", "", &[""]));
    let holder = Database::at(&database.url);
    holder.execute("begin; lock table pg_description");
    (database, holder)
}

#[track_caller]
fn wait_for_waiting(database: &Database, sessions: usize) {
    wait_until(&format!("{sessions} sessions wait for the lock"), || {
        database.count(WAITING) == sessions
    });
}

#[test]
fn a_catalog_query_ends_with_the_link_and_is_asked_again() {
    let (database, holder) = with_locked_catalog();
    let farm = Farm::start("--lease 2s");
    let proxy = Proxy::to(farm.address());
    let _agent = farm.agent(
        &database,
        "agent",
        1,
        &format!("--coordinator {}", proxy.url),
    );
    let run = farm.start_run("");
    for cut in [State::Down, State::Silent] {
        wait_for_waiting(&database, 1);
        proxy.set(cut);
        wait_for_waiting(&database, 0);
        proxy.set(State::Up);
    }
    holder.execute("rollback");
    assert_eq!(run.wait().exits(0).outcomes(), "a.t0=passed");
}

#[test]
fn a_catalog_query_ends_with_its_run() {
    let (database, holder) = with_locked_catalog();
    let farm = Farm::start("");
    let _agent = farm.agent(&database, "agent", 1, "");
    let cancelled = farm.start_run("");
    wait_for_waiting(&database, 1);
    cancelled.signal(Signal::SIGINT);
    cancelled.wait().exits(3);
    farm.wait_for_agents("idle");
    farm.start_run("-t 2s").wait().exits(3);
    farm.wait_for_agents("idle");
    wait_for_waiting(&database, 0);
    holder.execute("rollback");
    farm.start_run("").wait().exits(0);
}

#[test]
fn a_catalog_query_and_a_set_up_have_a_limit_of_their_own() {
    let (database, _holder) = with_locked_catalog();
    let workspace = Workspace::on(&database);
    for command in ["run", "list"] {
        let ended = workspace
            .utgrid(&format!("{command} --catalog-timeout 3s"))
            .exits(3);
        ended.says("(--catalog-timeout), blocked by session");
        wait_for_waiting(&database, 0);
    }
    workspace.write(
        "utgrid.toml",
        "session_sql = ['select from pg_description']",
    );
    workspace
        .utgrid("run --catalog-timeout 1s")
        .exits(3)
        .says("could not be set up: it timed out");
    wait_for_waiting(&database, 0);
}

#[test]
fn an_agent_dials_again_when_its_link_stays_silent() {
    let database = Database::postgres(&suite("a", "", &[""]));
    let farm = Farm::start("--lease 2s");
    let proxy = Proxy::to(farm.address());
    let _agent = farm.agent(
        &database,
        "agent",
        2,
        &format!("--coordinator {}", proxy.url),
    );
    proxy.silence_open_connections();
    farm.start_run("").wait().exits(0);
}

#[test]
fn a_catalog_query_ends_with_its_agent_and_goes_to_the_next() {
    let (database, holder) = with_locked_catalog();
    let farm = Farm::start("");
    let run = farm.start_run("");
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let agent = farm.agent(&database, signal.as_str(), 1, "");
        wait_for_waiting(&database, 1);
        agent.signal(signal);
        agent.wait().exits(0);
        wait_for_waiting(&database, 0);
    }
    holder.execute("rollback");
    let _agent = farm.agent(&database, "last", 1, "");
    run.wait().exits(0);
}

#[test]
fn a_signal_ends_a_command_and_its_catalog_query() {
    let (database, _holder) = with_locked_catalog();
    let workspace = Workspace::on(&database);
    for (command, signal) in [
        ("list", Signal::SIGINT),
        ("lint", Signal::SIGTERM),
        ("plan", Signal::SIGTERM),
        ("run", Signal::SIGINT),
    ] {
        let process = workspace.spawn(command);
        wait_for_waiting(&database, 1);
        process.signal(signal);
        process.wait().exits(3);
        wait_for_waiting(&database, 0);
    }
}

#[test]
fn a_signal_ends_a_session_that_is_being_set_up() {
    let database = Database::postgres(&suite("a", "", &[""]));
    let holder = Database::at(&database.url);
    holder.execute("begin; lock table things");
    let farm = Farm::start("");
    let workspace = Workspace::on(&database);
    workspace.write("utgrid.toml", "session_sql = ['select from things']");
    let agent = format!("agent --coordinator {}", farm.url);
    for (command, code) in [("run -f junit -o report.xml", 3), (&agent, 0)] {
        let before = database.count(WAITING);
        let process = workspace.spawn(command);
        wait_until("it waits", || database.count(WAITING) > before);
        process.signal(Signal::SIGTERM);
        process.wait().exits(code);
        holder.execute("rollback");
        wait_for_waiting(&database, 0);
        holder.execute("begin; lock table things");
    }
    assert!(workspace.read("report.xml").contains("interrupted"));
}

#[test]
fn a_query_whose_session_dies_is_asked_again_but_not_for_ever() {
    let (database, holder) = with_locked_catalog();
    let end_query = || {
        wait_for_waiting(&database, 1);
        database.execute(&format!(
            "select pg_terminate_backend(pid, 60000) from {WAITING}"
        ));
    };
    let workspace = Workspace::on(&database);
    let run = workspace.spawn("run -j 1");
    for _ in 0..3 {
        end_query();
    }
    run.wait().exits(3).says("terminating connection");

    let run = workspace.spawn("run -j 1");
    end_query();
    holder.execute("rollback");
    run.wait().exits(0);
}

#[test]
fn idle_agents_notice_a_restart_and_the_run_waits() {
    let server = Server::start();
    let url = Database::original_on(&server.0, &suite("a", "--%rollback(manual)", &["insert"]));
    let farm = Farm::start("");
    let agent = farm.agent_on(&url, "agent", 2, "");
    server.stop();
    farm.wait_for_agents("unavailable: cannot connect");
    server.restart();
    farm.wait_for_agents("idle");

    // This time the run's first question comes before the agents can have noticed.
    agent.signal(Signal::SIGSTOP);
    server.stop();
    let run = farm.start_run("");
    wait_until("an agent has been asked", || {
        farm.agents().stdout.contains("busy")
    });
    agent.signal(Signal::SIGCONT);
    farm.wait_for_agents("unavailable: cannot connect");
    server.restart();
    assert_eq!(run.wait().exits(0).outcomes(), "a.t0=passed");
    assert_eq!(Database::at(&url).count("things"), 1);
}

#[test]
fn an_idle_agent_replaces_a_session_that_has_fallen_silent() {
    let database = Database::postgres(&suite("a", "", &[""]));
    let address = format!("127.0.0.1:{}", SERVER.port);
    let proxy = Proxy::to(&address);
    let farm = Farm::start("");
    let agent = farm.agent_on(
        &database.url.replace(&address, proxy.address()),
        "agent",
        1,
        "--debug",
    );
    proxy.silence_open_connections();
    agent.wait_for_stderr("it has lost its session");
    farm.start_run("").wait().exits(0);
}

#[test]
fn a_password_among_the_arguments_gets_one_warning() {
    let database = Database::postgres(&suite("a", "", &[""]));
    let url = &database.url;
    let warned = Workspace::new()
        .run(url)
        .exits(0)
        .never_says(&SERVER.password);
    assert_eq!(warned.stderr.matches("`ps` shows it").count(), 1);
    warned.says("--password-file");

    Workspace::new()
        .run(&format!("{url} --quiet"))
        .exits(0)
        .never_says("`ps`");
    Workspace::on(&database).run("").exits(0).never_says("`ps`");
    let without = url.replace(&format!(":{}", SERVER.password), "");
    let workspace = Workspace::new().with("UTGRID_PASSWORD", &SERVER.password);
    workspace.run(&without).exits(0).never_says("`ps`");
}
