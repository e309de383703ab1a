//! Finding suites: in source files, and in a database with and without the cache.

use crate::speed::trusting_database;
use crate::support::process::Workspace;
use crate::timing::{Contender, at_least, at_most, median, race};

const TESTS: usize = 10;

fn annotations(number: usize) -> String {
    let test = |test| {
        format!(
            "\n  --%test(Checks rule {test} of part {number})\n  procedure checks_rule_{test};\n"
        )
    };
    let head = format!(
        "  --%suite(Part {number})\n  --%suitepath(acme.area{})\n\n  --%beforeall\n  procedure set_up;\n",
        number % 50
    );
    head + &(0..TESTS).map(test).collect::<String>()
}

pub fn source() {
    let workspace = Workspace::new();
    for (folder, packages) in [("small", 5_000), ("large", 50_000)] {
        for number in 0..packages {
            let spec = format!(
                "create or replace package test_part{number} as\n{}end;\n/\n",
                annotations(number)
            );
            workspace.write(
                &format!("{folder}/{}/test_part{number}.pks", number / 500),
                spec,
            );
        }
    }
    let [small, large, grep] = race(
        &workspace,
        7,
        [
            Contender {
                name: "list, 5,000 packages",
                before: "",
                command: "$UTGRID list --source small",
                proof: "50000 tests in 5000 suites",
            },
            Contender {
                name: "list, 50,000 packages",
                before: "",
                command: "$UTGRID list --source large",
                proof: "500000 tests in 50000 suites",
            },
            Contender {
                name: "grep, 50,000 packages",
                before: "",
                command: "grep -ric '%test' large",
                proof: "test_part49999.pks:10",
            },
        ],
    );
    at_most("growth of time", large.seconds / small.seconds, 12.0);
    at_most("growth of memory", large.peak_mib / small.peak_mib, 12.0);
    at_most("times as long as grep", large.seconds / grep.seconds, 5.0);
}

pub fn cache() {
    let database = trusting_database();
    for number in 0..5000 {
        database.execute(&format!(
            "create schema test_part{number}; comment on schema test_part{number} is $$\n{}$$",
            annotations(number)
        ));
    }
    database.execute("vacuum analyze");
    let workspace = Workspace::on(&database);
    let (command, proof) = ("$UTGRID list", "50000 tests in 5000 suites");
    let [cold, warm] = race(
        &workspace,
        9,
        [
            Contender {
                name: "list, cold",
                before: "rm -rf .utgrid",
                command,
                proof,
            },
            Contender {
                name: "list, warm",
                before: "",
                command,
                proof,
            },
        ],
    );
    at_least(
        "times faster when warm, whole process",
        cold.seconds / warm.seconds,
        5.0,
    );

    let discovery = |before: &str| {
        workspace.shell(before).wait().exits(0);
        workspace.run("-j 1 -p test_part7").json()["targets"][0]["discovery_time"]
            .as_f64()
            .unwrap()
    };
    let (cold, warm): (Vec<f64>, Vec<f64>) = (0..9)
        .map(|_| (discovery("rm -rf .utgrid"), discovery("")))
        .unzip();
    let (cold, warm) = (median(cold), median(warm));
    println!("discovery of a run of one package: {cold:.3} s cold, {warm:.3} s warm");
    at_least("times faster when warm, discovery alone", cold / warm, 5.0);
}

/// Planning where each package has a lock of its own, and where all also have one in common.
pub fn locks() {
    let workspace = Workspace::new();
    for common in ["", ", lock:all"] {
        for (file, packages) in [("small.sql", 1_000), ("large.sql", 10_000)] {
            let spec = |number| {
                format!(
                    "create package p{number} as\n  --%tags(lock:l{number}{common})\n{}end;\n/\n",
                    annotations(number)
                )
            };
            workspace.write(file, (0..packages).map(spec).collect::<String>());
        }
        let contender = |name, command, proof| Contender {
            name,
            before: "",
            command,
            proof,
        };
        let [small, large] = race(
            &workspace,
            7,
            [
                contender(
                    "plan, 1,000 packages",
                    "$UTGRID plan -j 8 --source small.sql",
                    "in 1000 units",
                ),
                contender(
                    "plan, 10,000 packages",
                    "$UTGRID plan -j 8 --source large.sql",
                    "in 10000 units",
                ),
            ],
        );
        at_most(
            &format!("growth of time, with a lock each{common}"),
            large.seconds / small.seconds,
            15.0,
        );
    }
}
