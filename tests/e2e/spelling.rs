//! The command line as utPLSQL-cli's parser takes it, and the files that it maps.

use crate::support::assert_has;
use crate::support::database::{Database, SERVER};
use crate::support::fixture::suite;
use crate::support::process::Workspace;

fn two_suites() -> Database {
    Database::postgres(&(suite("a", "--%tags(fast)", &[""]) + &suite("b", "", &["fail"])))
}

/// The paths of a Sonar report's files.
fn files(report: &str) -> Vec<&str> {
    let starts = report.split("<file path=\"").skip(1);
    starts.map(|rest| rest.split('"').next().unwrap()).collect()
}

#[test]
fn a_file_may_come_before_its_format() {
    let database = two_suites();
    let workspace = Workspace::on(&database);
    let run = workspace.utgrid("run -o=r.xml -f=ut_junit_reporter -s -o=r.json -f=json");
    assert_has(&run.exits(1).stdout, "<testsuites");
    assert_has(&workspace.read("r.xml"), "<testsuites");
    assert_has(&workspace.read("r.json"), "\"tests\"");

    workspace
        .utgrid("report -o=first -f=ut_junit_reporter -o=second")
        .exits(1);
    assert_has(&workspace.read("first"), "<testsuites");
    assert_has(&workspace.read("second"), "Failures:");

    workspace
        .utgrid("report -o first -f junit -o second")
        .exits(1);
    assert_has(&workspace.read("first"), "Failures:");
    assert_has(&workspace.read("second"), "<testsuites");

    workspace
        .utgrid("report -f junit -o lost -o kept")
        .exits(1)
        .says("only the last file is written");
}

#[test]
fn switches_quotes_and_empty_values_mean_what_they_do_to_utplsql_cli() {
    let database = two_suites();
    let workspace = Workspace::on(&database);
    for flags in [
        r#"-p="a" -D=true -scc=TRUE -r=false -q=true"#,
        r#""-p=a," -include= -exclude="" -o= -d=false"#,
        r#"--tags="fast","-slow" -t="5""#,
        r#"-p= --tags "fast" --fail-fast=false"#,
    ] {
        assert_eq!(workspace.run(flags).exits(0).outcomes(), "a.t0=passed");
    }
    workspace
        .utgrid("run -c=true -r=true -d=true --failure-exit-code=-1")
        .exits(255)
        .says("\x1b[31m")
        .says("random order seed")
        .says("DEBUG");
    workspace
        .utgrid("run -c=false -r=false -d=false")
        .exits(1)
        .never_says("\x1b[")
        .never_says("random order seed")
        .never_says("DEBUG");
    workspace.utgrid("run -d=yes").exits(2).says("--debug");
}

#[test]
fn mapping_options_come_in_any_order_and_patterns_choose_the_files() {
    let database = two_suites();
    let workspace = Workspace::on(&database);
    for file in ["t/a.pkb", "t/deep/er/b.pkb", "u/a.sql", "u/old/b.sql"] {
        workspace.write(file, "");
    }
    workspace.run("").exits(1);
    for (flags, expected) in [
        (
            "-test_path=t -type_mapping= -regex_expression= -owner=",
            ["t/a.pkb", "t/deep/er/b.pkb"],
        ),
        ("-test_path=", ["t/a.pkb", "t/deep/er/b.pkb"]),
        (
            "-owner=other -source_path=t -test_path=t",
            ["t/a.pkb", "t/deep/er/b.pkb"],
        ),
        ("-owner=other -test_path=t -source_path=t", ["a", "b"]),
        (
            "'-type_mapping=\"sql=package body/\"' -test_path=u",
            ["u/a.sql", "u/old/b.sql"],
        ),
        ("-test_path=t --include-files '*.pkb'", ["t/a.pkb", "b"]),
        (
            "--include-files '**/b.*' -test_path=t",
            ["a", "t/deep/er/b.pkb"],
        ),
        (
            "-test_path=t --include-files 'a.*' --include-files 'deep\\**\\*.pkb'",
            ["t/a.pkb", "t/deep/er/b.pkb"],
        ),
        (
            "-test_path=t --exclude-files deep/ -test_path=u '-type_mapping=sql=package body'",
            ["t/a.pkb", "u/old/b.sql"],
        ),
    ] {
        let script = format!("\"$UTGRID\" report -f sonar {flags}");
        let report = workspace.shell(&script).wait().exits(1);
        assert_eq!(files(&report.stdout), expected, "{flags}");
    }
    workspace
        .utgrid("report -test_path=t --exclude-files [a")
        .exits(2)
        .says("write a pattern such as");
}

#[test]
fn an_argument_file_stands_for_its_words() {
    let database = two_suites();
    let workspace = Workspace::new();
    let text = format!(
        "\u{feff}# The nightly run\r\nrun {}\r\n-p=\"a\" # not b\r\n@reports @nightly\r\n",
        database.url
    );
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    workspace.write("nightly", utf16);
    workspace.write("reports", "-f=junit '-o=my report.xml'");
    workspace
        .utgrid("@nightly -d")
        .exits(0)
        .never_says(&SERVER.password);
    assert_has(&workspace.read("my report.xml"), "tests=\"1\"");
}

#[test]
fn a_password_in_an_argument_file_stays_out_of_messages() {
    let workspace = Workspace::new();
    for text in [
        "run app/x@db other/s3cret@db",
        "run app/x@db \"other/s3cret@db\"",
        "run app/my s3cret@db",
        "run app/x@db app/s3cret",
        "app/s3cret run",
        "run app/x@db -p=\"app/s3cret@db\"",
        "run app/x@db -j app/s3cret@db",
        "run app/s3cret#1@db",
        "run app/my @s3cret@db",
        "run app/x@db -j \"host=db password = s3cret\"",
        "run app/x@db -j postgres://db/shop?sslpassword=s3cret",
    ] {
        workspace.write("arguments", text);
        workspace.utgrid("@arguments").exits(2).never_says("s3cret");
    }
}

#[test]
fn an_argument_file_may_be_a_pipe_and_one_that_cannot_be_read_is_named() {
    let workspace = Workspace::new();
    workspace
        .shell("echo app/x@db other/s3cret@db | \"$UTGRID\" run @/dev/stdin")
        .wait()
        .exits(2)
        .says("unexpected argument")
        .never_says("s3cret");
    for (line, message) in [
        ("run -c @none", "cannot read the argument file none"),
        ("@.", "cannot read the argument file ."),
        ("run @/dev/zero", "larger than 1 MiB"),
    ] {
        workspace.utgrid(line).exits(2).says(message);
    }
}

#[test]
fn a_sonar_report_names_the_packages_that_map_to_no_file() {
    let database = two_suites();
    let workspace = Workspace::on(&database);
    workspace.write("t/a.pkb", "");
    workspace
        .utgrid("run -f sonar -o sonar.xml -test_path=t")
        .exits(1)
        .says("SonarQube will ignore 1 test, because no file is mapped to b.");
    workspace.write("t/b.pkb", "");
    for flags in ["-f sonar -test_path=t", "-f junit"] {
        let report = workspace.utgrid(&format!("report {flags}"));
        report.exits(1).never_says("SonarQube");
    }
}

#[test]
fn coverage_expressions_take_one_dash() {
    let workspace = Workspace::new();
    for name in [
        "include-schema",
        "exclude-schema",
        "include-object",
        "exclude-object",
    ] {
        // Had the flag been refused, the missing database would not be noticed.
        workspace
            .utgrid(&format!("run -{name}-expr=\"^a\""))
            .exits(2)
            .says("no database was named");
    }
}
