//! The HTML report and the dashboard, in headless Chromium.

use std::io::{Read, Write};

use crate::support::assert_has;
use crate::support::database::Database;
use crate::support::farm::Farm;
use crate::support::fixture::suite;
use crate::support::process::{Process, Workspace};

/// The whole response. Without a Host among `headers`, it is the coordinator's address.
pub fn get(farm: &Farm, path: &str, headers: &str) -> String {
    let host = if headers.contains("Host:") {
        String::new()
    } else {
        format!("Host: {}\r\n", farm.address())
    };
    let mut stream = std::net::TcpStream::connect(farm.address()).unwrap();
    write!(
        stream,
        "GET {path} HTTP/1.1\r\n{host}{headers}Connection: close\r\n\r\n"
    )
    .unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

/// The document after its scripts have run.
fn render(workspace: &Workspace, url: &str) -> String {
    let flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--disable-sync",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-first-run",
        "--no-proxy-server",
    ];
    let mut chromium = workspace.command("chromium");
    // Chromium does not start as root with its sandbox; every other user keeps it.
    if nix::unistd::geteuid().is_root() {
        chromium.arg("--no-sandbox");
    }
    chromium
        .args(flags)
        .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        .arg(format!(
            "--user-data-dir={}",
            workspace.path("browser").display()
        ));
    Process::start(chromium.args(["--dump-dom", url]))
        .wait()
        .exits(0)
        .stdout
}

const HOSTILE: &str = "<script>document.title='broken '+'in'</script>";

#[test]
fn the_dashboard_shows_runs_agents_and_a_tests_history() {
    let database = Database::postgres(
        &(suite(
            "a",
            &format!("--%displayname({HOSTILE})"),
            &["1th(fail)", "gate"],
        ) + &suite("b", "", &[""])),
    );
    let farm = Farm::start("");
    let _agent = farm.agent(&database, "busy-bee", 1, "");
    let page = |path: &str| render(&farm.workspace, &format!("{}{path}", farm.url));
    let run = farm.start_run("");
    database.wait_for_calls("a.t1", 1);
    let live = page("/runs/last");
    for part in &[
        "data-live",
        "failed on purpose",
        "busy-bee/1",
        "&lt;script&gt;",
    ] {
        assert_has(&live, part);
    }
    assert!(!live.contains("broken in"));
    assert_has(&page("/agents"), "<td>busy</td>");
    database.open_gate();
    let id = run.wait().exits(1).json()["run_id"]
        .as_str()
        .unwrap()
        .to_owned();
    farm.start_run("").wait().exits(0);

    assert_has(&page("/"), &format!("href=\"/runs/{id}\""));
    let history = page("/test?path=a.t0");
    for part in &[
        "2 runs, oldest first",
        "<i class=\"failed\"",
        "<i class=\"passed\"",
    ] {
        assert_has(&history, part);
    }
    assert_has(&get(&farm, "/runs/nothing", ""), "404 Not Found");
    assert_has(
        &get(&farm, "/", "Host: elsewhere.example\r\n"),
        "403 Forbidden",
    );
}

#[test]
fn the_report_stands_alone_and_can_be_searched() {
    let database =
        Database::postgres(&(suite("rooms", "", &["", "fail"]) + &suite("billing", "", &[""; 3])));
    let workspace = Workspace::on(&database);
    workspace
        .utgrid("run -f html -o report.html")
        .exits(1)
        .says("5 tests, 1 failed");
    let html = workspace.read("report.html");
    assert!(!html.contains("src=") && !html.contains("href=\"/") && !html.contains("http"));
    assert!(
        html.find("failed on purpose") < html.find("id=\"search\""),
        "failures come first"
    );

    let typing =
        "<script>box.value = 'ROOMS'; box.dispatchEvent(new Event('input'))</script></body>";
    workspace.write("typed.html", html.replace("</body>", typing));
    assert_has(
        &render(
            &workspace,
            &format!("file://{}", workspace.path("typed.html").display()),
        ),
        ">2 found<",
    );
}
