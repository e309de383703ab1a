//! Several commands in one folder at once, and a folder that cannot be written.

use std::os::unix::process::CommandExt;

use crate::support::database::Database;
use crate::support::fixture::suite;
use crate::support::process::{BINARY, Process, Workspace};

fn statuses(workspace: &Workspace) -> String {
    workspace
        .utgrid("runs --json")
        .exits(0)
        .pairs("runs", &["status"])
}

#[test]
fn every_command_works_beside_a_run_and_no_run_is_lost() {
    let database = Database::postgres(
        &(suite("long", "", &["gate"]) + &suite("short", "", &["", "1th(fail)"])),
    );
    let workspace = Workspace::on(&database);
    let failed = workspace.run("-p short").exits(1);
    let long = workspace.spawn("run -p long -f json");
    database.wait_for_calls("long.t0", 1);
    let follower = workspace.spawn("report last -f json");
    follower.wait_for_stderr("still going on");

    assert_eq!(
        workspace.utgrid("report last~1 -f json").exits(1).stdout,
        failed.stdout
    );
    let second = workspace.run("--rerun-failed").exits(0);
    assert_eq!(second.outcomes(), "short.t1=passed");
    assert_eq!(
        workspace.utgrid("report last -f json").exits(0).stdout,
        second.stdout
    );
    assert_eq!(statuses(&workspace), "passed running failed");
    assert_eq!(
        workspace.utgrid("plan --json").exits(0).json()["timed_tests"],
        2
    );
    workspace
        .utgrid("list")
        .exits(0)
        .never_says("going on without");
    workspace.utgrid("history").exits(0).says("From 2 runs");
    workspace
        .utgrid("export backup")
        .exits(0)
        .says("Exported 3 runs");

    database.open_gate();
    assert_eq!(follower.wait().exits(0).stdout, long.wait().exits(0).stdout);
    assert_eq!(statuses(&workspace), "passed passed failed");
    assert_eq!(
        std::fs::read_dir(workspace.path(".utgrid/sides"))
            .unwrap()
            .count(),
        0
    );
}

#[test]
fn runs_that_start_together_in_a_new_folder_are_all_kept() {
    let database = Database::postgres(&suite("a", "", &[""]));
    let workspace = Workspace::on(&database);
    let runs: Vec<Process> = (0..6).map(|_| workspace.spawn("run -j 1")).collect();
    for run in runs {
        run.wait().exits(0);
    }
    assert_eq!(statuses(&workspace), ["passed"; 6].join(" "));
}

#[test]
fn a_second_run_can_be_cancelled_or_killed_and_stays_on_record() {
    let database = Database::postgres(&suite("a", "", &["gate"]));
    let workspace = Workspace::on(&database);
    let runs = [1, 2, 3].map(|calls| {
        let run = workspace.spawn("run -j 1");
        database.wait_for_calls("a.t0", calls);
        run
    });
    let [first, killed, cancelled] = runs;
    workspace.utgrid("cancel last").exits(0);
    cancelled.wait().exits(3);
    drop(killed);
    database.open_gate();
    first.wait().exits(0);
    assert_eq!(statuses(&workspace), "incomplete incomplete passed");
}

#[test]
fn a_read_only_checkout_runs_and_says_that_nothing_is_kept() {
    let database = Database::postgres(&suite("a", "", &["", "fail"]));
    let workspace = Workspace::on(&database);
    workspace.run("--store kept").exits(1);
    // Root may write anywhere, so it hands the run to another user, who may not reach the build folder.
    std::fs::copy(BINARY, workspace.path("utgrid")).unwrap();
    workspace.shell("chmod -R a+rX,a-w .").wait().exits(0);
    let utgrid = |line: &str| {
        let mut command = workspace.command(workspace.path("utgrid").to_str().unwrap());
        if nix::unistd::geteuid().is_root() {
            command
                .uid(65534)
                .gid(65534)
                .env("HOME", workspace.path(""));
        }
        Process::start(command.args(line.split(' '))).wait()
    };
    utgrid("run")
        .exits(1)
        .says("2 tests, 1 failed")
        .says("nothing of this run is kept");
    utgrid("run --store kept --rerun-failed")
        .exits(1)
        .says("1 tests, 1 failed");
    utgrid("report last --store kept")
        .exits(1)
        .says("2 tests, 1 failed");
    utgrid("list").exits(0);
    workspace.shell("chmod -R u+w .").wait().exits(0);
}

#[test]
fn a_run_that_cannot_start_says_why_in_its_reports() {
    let database = Database::postgres("");
    let workspace =
        Workspace::new().with("UTGRID_CONNECT", &database.url.replace("app:", "app:wrong"));
    let formats = [
        "junit",
        "junit-flat",
        "tfs-junit",
        "sonar",
        "tap",
        "teamcity",
        "realtime",
        "json",
        "jsonl",
        "html",
        "github",
        "documentation",
    ];
    let flags: Vec<String> = formats
        .iter()
        .map(|format| format!("-f {format} -o {format}"))
        .collect();
    workspace
        .utgrid(&format!("run {}", flags.join(" ")))
        .exits(3)
        .says("was refused");
    for format in formats {
        crate::support::assert_has(&workspace.read(format), "was refused");
    }
    crate::support::assert_has(&workspace.read("junit"), "errors=\"1\"");
    assert_eq!(workspace.run("").exits(3).json()["status"], "incomplete");
}

#[test]
fn readers_at_once_all_see_the_runs_beside_a_holder_and_a_killed_one_is_repeated_whole() {
    let database = Database::postgres(
        &(suite("long", "", &["gate"]) + &suite("cut", "", &["1th(gate)", "fail"])),
    );
    let workspace = Workspace::on(&database);
    let _holder = workspace.spawn("run -p long");
    database.wait_for_calls("long.t0", 1);
    let killed = workspace.spawn("run -p cut");
    database.wait_for_calls("cut.t0", 1);
    drop(killed);
    assert_eq!(
        workspace.run("--rerun-failed").exits(1).outcomes(),
        "cut.t0=passed cut.t1=failed"
    );
    let readers = ["runs --json"; 4].map(|line| workspace.spawn(line));
    for reader in readers {
        assert_eq!(
            reader.wait().exits(0).pairs("runs", &["status"]),
            "failed incomplete running"
        );
    }
}
