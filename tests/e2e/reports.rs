//! Where reports go, and what is read back from the store.

use utgrid_report::Format;

use crate::support::database::Database;
use crate::support::fixture::suite;
use crate::support::process::Workspace;
use crate::support::{assert_has, wait_until};

#[test]
fn every_format_is_the_same_live_and_from_the_store() {
    let database = Database::postgres(
        &(suite(
            "a",
            "--%suitepath(top)",
            &["print='héllo'", "fail", "raise"],
        ) + &suite("b", "--%disabled(later)", &[""])),
    );
    let workspace = Workspace::on(&database).with("LC_ALL", "de_DE.UTF-8");
    let formats: Vec<&str> = Format::ALL
        .iter()
        .filter(|(format, ..)| !format.is_coverage())
        .map(|(_, names, _)| names[0])
        .collect();
    let flags: String = formats
        .iter()
        .map(|format| format!(" -f {format} -o {format}.out"))
        .collect();
    let run = workspace.utgrid(&format!("run{flags}")).exits(1);
    assert_eq!(run.stdout, "");
    assert_has(
        &run.stderr,
        "4 tests, 1 failed, 1 errored, 1 disabled, 0 warning(s)",
    );
    for format in formats {
        let stored = workspace
            .utgrid(&format!("report last -f {format}"))
            .exits(1)
            .stdout;
        assert_has(&stored, "failed on purpose");
        assert_eq!(stored, workspace.read(&format!("{format}.out")), "{format}");
    }
    workspace
        .utgrid("run -f coverage-sonar")
        .exits(2)
        .says("only on Oracle");
}

#[test]
fn an_unwritable_file_is_reported_before_anything_runs() {
    let database = Database::postgres(&suite("a", "", &[""]));
    let workspace = Workspace::on(&database);
    workspace.write("kept.xml", "kept");
    workspace
        .utgrid("run -f junit -o kept.xml -f json -o missing/run.json")
        .exits(2)
        .says("cannot write missing/run.json");
    workspace
        .utgrid("run -f junit -o kept.xml -f json -o ./kept.xml")
        .exits(2)
        .says("give each its own file");
    assert_eq!(
        (
            database.calls("").as_str(),
            workspace.read("kept.xml").as_str()
        ),
        ("", "kept")
    );
    workspace
        .utgrid("run -f junit -o /dev/full")
        .exits(3)
        .says("The run is stored");
    workspace.utgrid("report").exits(0);
}

#[test]
fn finished_suites_are_printed_while_others_run() {
    let children =
        suite("early", "--%suitepath(top)", &[""]) + &suite("late", "--%suitepath(top)", &["gate"]);
    let database =
        Database::postgres(&(suite("top", "\n--%beforeall\nprocedure set_up;", &[]) + &children));
    let workspace = Workspace::on(&database);
    let run = workspace.spawn("run");
    wait_until("the first suite is printed", || {
        run.stdout().contains("  early\n    t0 [")
    });
    database.open_gate();
    run.wait().exits(0);
}

#[test]
fn a_closed_pipe_changes_no_exit_code() {
    let database = Database::postgres(&suite("a", "", &["gate; fail"]));
    let workspace = Workspace::on(&database);
    let run =
        workspace.shell("\"$UTGRID\" run -f jsonl 2>&1 | { head -n 1; exec <&-; echo closed; }; exit ${PIPESTATUS[0]}");
    wait_until("the reader has gone", || run.stdout().contains("closed"));
    database.open_gate();
    run.wait().exits(1);
    for command in ["list", "runs", "completions bash", "reporters", "plan"] {
        workspace
            .shell(&format!("\"$UTGRID\" {command} > >(exec <&-)"))
            .wait()
            .exits(0);
    }
}

#[test]
fn a_terminal_gets_a_bar_and_colour_unless_it_declines() {
    let database = Database::postgres(&suite("a", "", &["", "gate"]));
    let workspace = Workspace::on(&database).with("TERM", "xterm");
    let on_terminal = "script -qec 'stty cols 100; \"$UTGRID\" run' /dev/null";
    let run = workspace.shell(on_terminal);
    wait_until("the bar shows", || run.stdout().contains("1/2 a"));
    database.open_gate();
    run.wait().exits(0).says("\u{1b}[32m");
    workspace.utgrid("run").exits(0).never_says("\u{1b}");
    workspace.utgrid("run -c").exits(0).says("\u{1b}[32m");
    workspace
        .with("NO_COLOR", "1")
        .shell(on_terminal)
        .wait()
        .exits(0)
        .never_says("\u{1b}[32m")
        .never_says("\u{1b}[36m");
}

#[test]
fn history_and_diff_name_what_changed() {
    let database = Database::postgres(&suite(
        "a",
        "",
        &["", "2th(fail)", "3th(sleep=2)", "3th(fail)"],
    ));
    let workspace = Workspace::on(&database);
    workspace.run("").exits(0);
    workspace.run("").exits(1);
    database.load(&suite("added", "", &[""]));
    workspace.run("").exits(1);
    let history = workspace.utgrid("history --json").exits(0);
    assert_eq!(
        (
            history.pairs("flaky", &["path"]).as_str(),
            &history.all("newly_slower")[0]["path"]
        ),
        ("a.t1", &"a.t2".into())
    );
    workspace
        .utgrid("history")
        .exits(0)
        .says("Slowest:")
        .says("2 changes of outcome");
    let diff = workspace.utgrid("diff last~1 last --json").exits(0);
    assert_eq!(
        ["broken", "fixed", "added", "removed"].map(|change| diff.pairs(change, &["path"])),
        ["a.t3", "a.t1", "added.t0", ""]
    );
    workspace
        .utgrid("diff")
        .exits(0)
        .says("Slower:\n  a.t2: passed in ");
}
