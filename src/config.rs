//! `utgrid.toml`. Flags and environment variables beat it.

use std::collections::BTreeMap;
use std::num::{NonZeroU16, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Deserializer};
use utgrid_agent::OracleDriver;
use utgrid_coordinator::store::Retention;
use utgrid_proto::PathRule;
use utgrid_shared::source::{CodePage, decode};

use crate::cli::clones::{ClonesConfig, TargetConfig};
use crate::cli::{Age, Runner, Seconds, Split};
use crate::exit::{Result, usage};

const FILE_NAME: &str = "utgrid.toml";

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub connect: Option<String>,
    pub password_file: Option<PathBuf>,
    #[serde(deserialize_with = "parsed")]
    pub oracle_driver: Option<OracleDriver>,
    pub wallet: Option<PathBuf>,
    pub session_sql: Vec<String>,
    pub database_id: Option<String>,
    pub coordinator: Option<String>,
    pub token_file: Option<PathBuf>,
    pub tls_ca: Option<PathBuf>,
    pub targets: Vec<String>,
    store: Option<PathBuf>,
    keep_runs: Option<NonZeroUsize>,
    #[serde(deserialize_with = "parsed")]
    keep_for: Option<Age>,
    pub jobs: Option<NonZeroU16>,
    pub paths: Vec<String>,
    pub tags: Option<String>,
    #[serde(deserialize_with = "parsed")]
    pub split: Option<Split>,
    pub retries: Option<u32>,
    pub fail_fast: bool,
    pub strict: bool,
    #[serde(deserialize_with = "parsed")]
    pub runner: Option<Runner>,
    #[serde(deserialize_with = "parsed")]
    pub test_timeout: Option<Seconds>,
    #[serde(deserialize_with = "parsed")]
    pub slow_after: Option<Seconds>,
    #[serde(deserialize_with = "parsed")]
    pub encoding: Option<CodePage>,
    pub clones: ClonesConfig,
    pub target: BTreeMap<String, TargetConfig>,
    suite: Vec<Rule>,
    /// Where the file is; empty without one.
    #[serde(skip)]
    pub folder: PathBuf,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    path: String,
    #[serde(default)]
    tags: Vec<String>,
    #[serde(default, deserialize_with = "split_of_rule")]
    split: Option<Split>,
    #[serde(default, deserialize_with = "parsed")]
    runner: Option<Runner>,
}

/// `true` stands for "packages".
fn split_of_rule<'de, D: Deserializer<'de>>(
    input: D,
) -> std::result::Result<Option<Split>, D::Error> {
    match toml::Value::deserialize(input)? {
        toml::Value::Boolean(is_split) => Ok(is_split.then_some(Split::Packages)),
        other => parsed(other)
            .map_err(|_| serde::de::Error::custom("write true, \"packages\" or \"tests\"")),
    }
}

/// A string or a number, read as the flag of the same name would be.
fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err = String>>(
    input: D,
) -> std::result::Result<Option<T>, D::Error> {
    let text = match toml::Value::deserialize(input)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    };
    text.parse().map(Some).map_err(serde::de::Error::custom)
}

impl Config {
    /// The given file, else the nearest one from the current folder upwards, else no settings.
    pub fn load(given: Option<&Path>) -> Result<Self> {
        let here = std::env::current_dir().unwrap_or_default();
        let nearest = || {
            here.ancestors()
                .map(|folder| folder.join(FILE_NAME))
                .find(|file| file.is_file())
        };
        let Some(file) = given.map(Path::to_owned).or_else(nearest) else {
            return Ok(Config::default());
        };
        let name = file.strip_prefix(&here).unwrap_or(&file);
        let bytes = std::fs::read(&file)
            .map_err(|error| usage(format!("cannot read {}: {error}", name.display())))?;
        let text = decode(bytes, CodePage::default())
            .ok_or_else(|| usage(format!("{} is not a text file", name.display())))?;
        let mut config: Config = toml::from_str(&text)
            .map_err(|error| usage(format!("{}:{}", name.display(), describe(&error, &text))))?;
        config.folder = name.parent().unwrap_or(Path::new("")).to_owned();
        for path in [
            &mut config.password_file,
            &mut config.wallet,
            &mut config.token_file,
            &mut config.tls_ca,
        ]
        .into_iter()
        .flatten()
        {
            *path = config.folder.join(&*path);
        }
        Ok(config)
    }

    pub fn store(&self, given: Option<&PathBuf>) -> PathBuf {
        let from_environment = std::env::var_os("UTGRID_STORE")
            .filter(|value| !value.is_empty())
            .map(PathBuf::from);
        given.cloned().or(from_environment).unwrap_or_else(|| {
            self.folder
                .join(self.store.as_deref().unwrap_or(Path::new(".utgrid")))
        })
    }

    pub fn retention(&self, count: Option<NonZeroUsize>, age: Option<Age>) -> Retention {
        Retention {
            count: count.or(self.keep_runs).map(usize::from),
            age: age.or(self.keep_for).map(|age| age.0),
        }
    }

    pub fn rules(&self) -> Vec<PathRule> {
        self.suite
            .iter()
            .map(|rule| PathRule {
                path: rule.path.clone(),
                tags: rule.tags.clone(),
                split: rule.split == Some(Split::Packages),
                split_tests: rule.split == Some(Split::Tests),
                runner: Runner::number(rule.runner),
            })
            .collect()
    }
}

/// Line and problem, but no value: that may be a password.
fn describe(error: &toml::de::Error, text: &str) -> String {
    let line = error
        .span()
        .and_then(|span| text.get(..span.start))
        .map_or(1, |before| before.matches('\n').count() + 1);
    let message = error
        .message()
        .replace("unknown field", "unknown key")
        .replace("missing field", "missing key");
    let numbers = [
        ("a nonzero u16", "a number from 1 to 65535"),
        ("a nonzero usize", "a number from 1"),
        ("u32", "a whole number"),
    ];
    let message = numbers.iter().fold(message, |text, (rust, plain)| {
        text.replace(&format!("expected {rust}"), &format!("expected {plain}"))
    });
    match message
        .strip_prefix("invalid type: string")
        .and_then(|rest| rest.rsplit_once(", expected "))
    {
        Some((_, expected)) => format!("{line}: found a string, expected {expected}"),
        None => format!("{line}: {message}"),
    }
}

/// None when it is unset or empty.
pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
