//! Suites that wait for each other's rows.

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::fixture::suite;
use crate::support::process::Workspace;

/// Each suite holds the same key from its beforeall to its end.
fn same_key(names: &[&str], tests: &[&str]) -> Database {
    let hook = "\n--%beforeall\nprocedure set_up; => insert";
    let database = Database::postgres(
        &names
            .iter()
            .map(|name| suite(name, hook, tests))
            .collect::<String>(),
    );
    database.execute("alter table things add primary key (id)");
    database
}

fn wait_until_blocked(database: &Database) {
    crate::support::wait_until("a session is blocked", || {
        database.count("pg_stat_activity where datname = current_database() and wait_event = 'transactionid' and query_start < clock_timestamp() - interval '2 s'") > 0
    });
}

#[test]
fn a_wait_is_no_part_of_a_duration_and_the_pair_is_kept_apart() {
    let database = same_key(&["a", "b"], &["gate"]);
    let workspace = Workspace::on(&database);
    let run = workspace.spawn("run -j 2 -f json -f html -o run.html");
    wait_until_blocked(&database);
    database.open_gate();
    let run = run
        .wait()
        .exits(0)
        .says("Sessions were blocked for")
        .says("use --clones");
    let wait = run.all("waits").remove(0);
    let (waiter, holder) = (
        wait["path"].as_str().unwrap(),
        wait["unit"].as_str().unwrap(),
    );
    assert!(
        [waiter, holder] == ["a", "b"] || [waiter, holder] == ["b", "a"],
        "{wait}"
    );
    assert_has(&run.json()["notes"].to_string(), &format!("by `{holder}`"));
    assert_has(
        &workspace.read("run.html"),
        &format!("{waiter} waits for {holder}"),
    );
    let suite = run
        .all("suites")
        .into_iter()
        .find(|suite| suite["path"] == waiter)
        .unwrap();
    assert!(
        suite["duration"].as_f64() < wait["duration"].as_f64(),
        "{suite} {wait}"
    );

    let again = workspace.run("-j 2").exits(0);
    assert_eq!(
        again.pairs("attempts", &["locks"]),
        ["[\"lock:apart:a+b\"]"; 2].join(" ")
    );
    assert_eq!(again.all("waits").len(), 0);
    workspace
        .utgrid("plan")
        .exits(0)
        .says("2 units have blocked each other in earlier runs")
        .says("With --clones 4");
    workspace.utgrid("cache purge --history").exits(0);
    assert_eq!(
        workspace.utgrid("plan --json").pairs("units", &["locks"]),
        "[] []"
    );
}

#[test]
fn a_timeout_on_a_shared_database_gets_a_turn_alone_and_is_not_flaky() {
    // The holder stays for longer than the limit, though none of its calls does.
    let database = same_key(&["a", "b", "c"], &["1th(sleep=0.5)"; 6]);
    let run = Workspace::on(&database)
        .run("-j 3 --test-timeout 2s")
        .exits(0)
        .says("is run again alone");
    assert_eq!(run.pairs("tests", &["status"]), ["passed"; 18].join(" "));
    assert_eq!(run.json()["totals"]["flaky"], 0);
}
