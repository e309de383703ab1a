//! Flags, configuration, and the errors that come before a run.

use crate::support::assert_has;
use crate::support::database::{Database, SERVER};
use crate::support::fixture::suite;
use crate::support::process::Workspace;

#[test]
fn a_utplsql_cli_command_works_as_it_stands() {
    let database = Database::postgres(&suite("test_rooms", "--%tags(fast)", &["", "fail"]));
    let workspace = Workspace::new();
    workspace.write("source/rooms.pkb", "");
    workspace.write("test/app/bodies/test_rooms.sql", "");
    let line = format!(
        "run {} -p=test_rooms --tags=fast,-slow -c -q -D -scc -t=5 -r -seed=7 --ora-stuck-timeout=5 --failure-exit-code=7 \
         --coverage-schemes=app -include=app.rooms -exclude=app.other -source_path=source -owner=other \
         -test_path=test -regex_expression=/(\\w+)/(\\w+)/(\\w+)\\.sql$ -type_mapping=bodies=PACKAGE_BODY \
         -owner_subexpression=1 -type_subexpression=2 -name_subexpression=3 \
         -f=ut_documentation_reporter -o=run.log -s -f=UT_SONAR_TEST_REPORTER -o=ignored.xml -o=sonar.xml",
        database.url
    );
    let arguments = line
        .split_whitespace()
        .map(|argument| argument.replace("PACKAGE_BODY", "PACKAGE BODY"));
    let run = crate::support::process::Process::start(
        workspace
            .command(crate::support::process::BINARY)
            .args(arguments),
    )
    .wait()
    .exits(7);
    assert_has(&run.stdout, "random order seed '7'");
    assert_has(&workspace.read("run.log"), "2 tests, 1 failed");
    assert_has(
        &workspace.read("sonar.xml"),
        "<file path=\"test/app/bodies/test_rooms.sql\">",
    );

    assert_eq!(
        workspace
            .utgrid(&format!("run {} -o=lone.log", database.url))
            .exits(1)
            .stdout,
        ""
    );
    assert_has(&workspace.read("lone.log"), "Failures:");
    workspace
        .utgrid(&format!("info {}", database.url))
        .exits(0)
        .says("utgrid 0.")
        .says("PostgreSQL 1");
    workspace
        .utgrid("reporters app/pw@db")
        .exits(0)
        .says("ut_junit_reporter");
}

#[test]
fn bad_usage_names_cause_and_remedy() {
    let workspace = Workspace::new().with("UTGRID_CONNECT", "app/s3cret@127.0.0.1:1/none");
    for (line, message) in [
        (
            "run -f=my_own_reporter",
            "cannot run a custom PL/SQL reporter",
        ),
        (
            "run -f junit -f json",
            "more than one reporter to output to screen",
        ),
        ("run -source_path=nowhere", "nowhere is not a directory."),
        ("run -owner=app", "must come after"),
        ("run -j 0", "--jobs"),
        ("run --test-timeout soon", "write a time such as"),
        ("run --target a --target b", "several targets need a farm"),
        ("run app", "not a valid connect string"),
        (
            "run app/s3cret@db --coordinator 127.0.0.1:1",
            "both a database and a coordinator",
        ),
        (
            "run app/s3cret@db other/s3cret@db",
            "unexpected argument '<connect string>'",
        ),
        ("run -p app/S3cret@db", "Invalid path format"),
        ("agent", "needs a coordinator"),
    ] {
        workspace
            .utgrid(line)
            .exits(2)
            .says(message)
            .never_says("s3cret");
    }
    Workspace::new()
        .utgrid("run")
        .exits(2)
        .says("no database was named");
    workspace
        .utgrid("run --help")
        .exits(0)
        .says("Examples:")
        .never_says("s3cret");
}

#[test]
fn a_database_that_cannot_be_reached_gets_one_message() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = mute.local_addr().unwrap();
    let workspace = Workspace::new();
    for (arguments, message) in [
        (format!("app/s3cret@{closed}/svc"), "cannot connect to"),
        (
            format!("postgres://app:s3cret@{closed}/db"),
            "cannot connect to",
        ),
        (
            format!("app/s3cret@{silent}/svc --connect-timeout 0.3"),
            "no answer within",
        ),
        (
            format!("postgres://app:s3cret@{silent}/db --connect-timeout 0.3"),
            "no answer within",
        ),
        (
            format!("postgres://app:s3cret@127.0.0.1:{}/postgres", SERVER.port),
            "was refused",
        ),
        (
            format!("--coordinator {closed}"),
            "no answer from a coordinator",
        ),
    ] {
        let run = workspace
            .utgrid(&format!("run -j 8 {arguments}"))
            .exits(3)
            .says(message)
            .never_says("s3cret");
        assert_eq!(run.text().lines().count(), 1, "{}", run.text());
    }
    // Where Oracle Client is installed, it is the one to find the port closed.
    let oci = workspace
        .utgrid(&format!("run app/s3cret@{closed}/svc --oracle-driver oci"))
        .exits(3)
        .text();
    assert!(
        oci.contains("Install Oracle Instant Client") || oci.contains("ORA-12541"),
        "{oci}"
    );
}

#[test]
fn the_configuration_is_read_tolerantly_and_checked_strictly() {
    let database = Database::postgres(
        &(suite("a", "", &["assert current_setting('work_mem') = '9MB'"])
            + &suite("b", "", &["fail"])),
    );
    let workspace = Workspace::new().with("UTGRID_PASSWORD", &SERVER.password);
    let url = database.url.replace(&format!(":{}", SERVER.password), "");
    let text = format!(
        "\u{feff}# é\r\nconnect = '{url}'\r\npaths = ['a']\r\njobs = 1\r\ntest_timeout = 90\r\nsession_sql = [\"set work_mem = '9MB'\"]\r\n"
    );
    workspace.write(
        "utgrid.toml",
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    );
    workspace
        .shell("mkdir deep; cd deep; \"$UTGRID\" run")
        .wait()
        .exits(0)
        .says("1 tests, 0 failed");
    assert_eq!(
        workspace.utgrid("report -f json").exits(0).outcomes(),
        "a.t0=passed"
    );
    workspace.utgrid("run -p b").exits(1);

    for (text, message) in [
        ("jobs = 2\njbos = 3", "utgrid.toml:2: unknown key `jbos`"),
        (
            "[[suite]]\npath = 'a'\ntag = []",
            "utgrid.toml:3: unknown key `tag`",
        ),
        (
            "connect = 'a/b@c'\n[[suite]]\npath = 'a'\ntags = ['exlusive']",
            "has the tag `exlusive`",
        ),
        (
            "session_sql = 'set role r identified by s3cret'",
            "utgrid.toml:1: found a string, expected a sequence",
        ),
        ("jobs = 0", "expected a number from 1 to 65535"),
        (
            "connect = 'a/b@c'\n[[suite]]\npath = ''",
            "the configured path `` is not valid",
        ),
        ("connect = app/s3cret@db", "utgrid.toml:1: "),
    ] {
        workspace.write("utgrid.toml", text);
        workspace
            .utgrid("run")
            .exits(2)
            .says(message)
            .never_says("s3cret");
    }
}

#[test]
fn the_demo_needs_nothing_and_leaves_only_its_report() {
    let scratch = tempfile::tempdir().unwrap();
    std::fs::set_permissions(
        &scratch,
        std::os::unix::fs::PermissionsExt::from_mode(0o755),
    )
    .unwrap();
    let workspace = Workspace::new()
        .with("TMPDIR", scratch.path().to_str().unwrap())
        .with("UTGRID_COORDINATOR", "127.0.0.1:1");
    workspace
        .utgrid("demo")
        .exits(0)
        .says("11 tests, 0 failed, 0 errored, 1 disabled");
    assert_has(&workspace.read("utgrid-demo.html"), "Night audit");
    assert_eq!(
        (
            std::fs::read_dir(&scratch).unwrap().count(),
            std::fs::read_dir(workspace.path("")).unwrap().count()
        ),
        (0, 1)
    );
    workspace
        .utgrid("completions zsh")
        .exits(0)
        .says("#compdef utgrid");
}
