//! `--clone` and `[target.NAME]`: databases that are there already.

use super::{MANUAL, SAY_WHERE, places};
use crate::support::database::{Database, SERVER};
use crate::support::fixture::suite;
use crate::support::process::Workspace;

#[test]
fn an_existing_clone_takes_its_share() {
    let steps = format!("{SAY_WHERE}; gate");
    let fixture = suite("a", MANUAL, &[&steps]) + &suite("b", MANUAL, &[&steps]);
    let databases = [Database::postgres(&fixture), Database::postgres(&fixture)];
    let [original, clone] = &databases;
    let workspace = Workspace::on(original);
    let run = workspace.spawn(&format!("run -f json --clone {}", clone.url));
    for database in &databases {
        database.wait_for_calls("%", 1);
    }
    for database in &databases {
        database.open_gate();
    }
    let run = run.wait().exits(0).never_says(&SERVER.password);
    assert_eq!(
        places(&run),
        [original.name().to_owned(), clone.name().to_owned()].into()
    );

    workspace
        .utgrid(&format!("run --clone {}", original.url))
        .exits(2)
        .says("a second time");
    workspace
        .utgrid(&format!("run --clone {}_gone", clone.url))
        .exits(3)
        .says("does not exist");

    // A test that only the clone has is not passed over.
    clone.load(&suite("c", "", &["fail"]));
    let run = workspace.run(&format!("--clone {}", clone.url)).exits(1);
    assert_eq!(run.test("c.t0")["status"], "failed");
}

#[test]
fn one_command_runs_every_target_of_the_configuration() {
    let old = Database::original_on(&SERVER, &suite("a", "", &["fail"]));
    let new = Database::original_on(&SERVER, &suite("a", "", &[""]));
    let password = format!(":{}", SERVER.password);
    let workspace = Workspace::new();
    workspace.write("secrets/new", &SERVER.password);
    let tables = format!(
        "[target.old]\nconnect = '{old}'\n[target.new]\nconnect = '{}'\npassword_file = 'secrets/new'\n",
        new.replace(&password, "")
    );
    workspace.write("utgrid.toml", &tables);
    let results = |flags: &str| workspace.run(flags).pairs("tests", &["target", "status"]);
    assert_eq!(results(""), "new=passed old=failed");
    assert_eq!(results("--clones 2"), "new=passed old=failed");
    assert_eq!(results("--target old"), "old=failed");
    assert_eq!(results(&new), "default=passed");

    workspace.write("secrets/new", "wrong");
    workspace.utgrid("run").exits(3).says("target new: login");
    workspace.write("utgrid.toml", format!("targets = ['old']\n{tables}"));
    assert_eq!(results(""), "old=failed");
}
