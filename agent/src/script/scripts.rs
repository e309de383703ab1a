//! The scripts that an agent may run, and how it starts `psql` for them. All of it is the local user's choice.

use std::path::{Component, Path, PathBuf};
use std::process::{Command, Stdio};

use postgres_protocol::escape::escape_literal;
use sha2::{Digest, Sha256};
use utgrid_proto::{RunTests, Script};

/// What pg_prove gives `psql`.
const PSQL_OPTIONS: [&str; 9] = [
    "--no-psqlrc",
    "--no-align",
    "--quiet",
    "--pset",
    "pager=off",
    "--pset",
    "tuples_only=true",
    "--set",
    "ON_ERROR_STOP=1",
];

/// It has no `Debug`, because a variable may be a secret.
#[derive(Clone)]
pub struct Scripts {
    folder: PathBuf,
    /// Where `psql` starts, and so where `\i` looks.
    working_folder: PathBuf,
    may_follow_links_out: bool,
    pub(super) psql: PathBuf,
    variables: Vec<String>,
    print_options: Vec<String>,
    pub(super) reading: Reading,
}

/// How a script's output is judged. Each field is one of pg_prove's flags.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reading {
    /// Every line is kept as output, and not only comments and `psql`'s messages.
    pub is_verbose: bool,
    /// Standard error is read as TAP too.
    pub merges_errors: bool,
    pub ignores_exit: bool,
}

/// What [`Script::digest`] holds.
pub fn script_digest(content: &[u8]) -> String {
    let hash = Sha256::digest(content);
    hash.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn absolute(path: PathBuf) -> PathBuf {
    std::path::absolute(&path).unwrap_or(path)
}

/// On Debian, `psql` is a Perl script that starts the newest installed one, which takes as long as a
/// small test does. All else that it adds are defaults for the server, which utgrid has settled.
fn psql_behind_debians_wrapper() -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    let mut on_path = std::env::split_paths(&folders).map(|folder| folder.join("psql"));
    let first = on_path.find(|file| file.is_file())?.canonicalize().ok()?;
    if first != Path::new("/usr/share/postgresql-common/pg_wrapper") {
        return None;
    }
    let versions = std::fs::read_dir("/usr/lib/postgresql").ok()?.flatten();
    let installed = versions.filter_map(|version| {
        let number: u32 = version.file_name().to_str()?.parse().ok()?;
        let psql = version.path().join("bin/psql");
        psql.is_file().then_some((number, psql))
    });
    installed.max().map(|(_, psql)| psql)
}

impl Scripts {
    /// For an agent of a farm, which runs nothing outside `folder`.
    pub fn new(folder: PathBuf) -> Self {
        let folder = absolute(folder);
        Scripts {
            working_folder: folder.clone(),
            folder,
            may_follow_links_out: false,
            psql: psql_behind_debians_wrapper().unwrap_or_else(|| "psql".into()),
            variables: Vec::new(),
            print_options: Vec::new(),
            reading: Reading::default(),
        }
    }

    /// For a local run, whose files the user has named. They are all under `folder`, or linked from there.
    pub fn local(folder: PathBuf, working_folder: PathBuf, reading: Reading) -> Self {
        Scripts {
            working_folder,
            may_follow_links_out: true,
            reading,
            ..Scripts::new(folder)
        }
    }

    pub fn with_psql(self, psql: PathBuf) -> Self {
        // A bare name is looked for on the PATH.
        let is_bare = psql.components().count() == 1;
        let psql = if is_bare { psql } else { absolute(psql) };
        Scripts { psql, ..self }
    }

    /// Each is `NAME=VALUE`.
    pub fn with_variables(self, variables: Vec<String>) -> Self {
        Scripts { variables, ..self }
    }

    /// Each is `OPTION=VALUE`.
    pub fn with_print_options(self, print_options: Vec<String>) -> Self {
        Scripts {
            print_options,
            ..self
        }
    }

    /// Whether the folder and `psql` are there.
    pub fn check(&self) -> Result<(), String> {
        if !self.folder.is_dir() {
            return Err(format!("{} is not a folder", self.folder.display()));
        }
        let mut psql = Command::new(&self.psql);
        psql.arg("--version")
            .stdin(Stdio::null())
            .stdout(Stdio::null());
        // That it starts is enough, and waiting for its answer would delay every run.
        let mut started = psql.spawn().map_err(|error| self.no_psql(&error))?;
        let _ = started.kill();
        let _ = started.wait();
        Ok(())
    }

    pub(super) fn no_psql(&self, error: &std::io::Error) -> String {
        format!(
            "cannot start {}: {error}. Install PostgreSQL's client (on Debian: apt-get install \
             postgresql-client), or name it with --psql-bin",
            self.psql.display()
        )
    }

    /// Makes `psql` run the script, unless that is not the file that the run was planned with.
    pub(super) fn add_arguments(&self, psql: &mut Command, script: &Script) -> Result<(), String> {
        psql.current_dir(&self.working_folder).args(PSQL_OPTIONS);
        for option in &self.print_options {
            psql.args(["--pset", option]);
        }
        for variable in &self.variables {
            psql.args(["--set", variable]);
        }
        match &script.run_tests {
            Some(wanted) => psql.arg("--command").arg(call_of(wanted)),
            None => psql.arg("--file").arg(self.checked_file(script)?),
        };
        Ok(())
    }

    /// As short as it can be written, since `psql` repeats it in its messages.
    fn checked_file(&self, script: &Script) -> Result<PathBuf, String> {
        let name = &script.path;
        let file = self.folder.join(name);
        let outside = || format!("{name} is not under the agent's folder of scripts");
        let mut parts = Path::new(name).components();
        if !parts.all(|part| matches!(part, Component::Normal(_))) {
            return Err(outside());
        }
        let unreadable = |error| format!("the agent cannot read its {name}: {error}");
        let real = file.canonicalize().map_err(unreadable)?;
        let is_inside =
            || real.starts_with(self.folder.canonicalize().as_ref().unwrap_or(&self.folder));
        if !real.is_file() || !(self.may_follow_links_out || is_inside()) {
            return Err(outside());
        }
        if script_digest(&std::fs::read(&real).map_err(unreadable)?) != script.digest {
            return Err(format!(
                "the agent's {name} differs from the file that the run was started with"
            ));
        }
        Ok(match file.strip_prefix(&self.working_folder) {
            // To `psql`, a dash is its standard input.
            Ok(short) if short != Path::new("-") => short.to_owned(),
            _ => file,
        })
    }
}

fn call_of(wanted: &RunTests) -> String {
    let mut arguments = Vec::new();
    for (value, type_name) in [(&wanted.schema, "name"), (&wanted.pattern, "text")] {
        if !value.is_empty() {
            arguments.push(format!("{}::{type_name}", escape_literal(value)));
        }
    }
    format!("SELECT * FROM runtests({});", arguments.join(", "))
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_farms_agent_runs_nothing_outside_its_folder() {
        let top = tempfile::tempdir().unwrap();
        let folder = top.path().join("scripts");
        let outside = top.path().join("outside.sql");
        std::fs::create_dir(&folder).unwrap();
        std::fs::write(&outside, "select").unwrap();
        std::fs::write(folder.join("inside.sql"), "select").unwrap();
        std::os::unix::fs::symlink(&outside, folder.join("link.sql")).unwrap();
        let check = |path: &str| {
            Scripts::new(folder.clone()).checked_file(&Script {
                path: path.to_owned(),
                digest: script_digest(b"select"),
                ..Script::default()
            })
        };
        assert_eq!(check("inside.sql"), Ok("inside.sql".into()));
        for path in ["../outside.sql", outside.to_str().unwrap(), "link.sql", ""] {
            assert!(check(path).unwrap_err().contains("is not under"), "{path}");
        }
    }
}
