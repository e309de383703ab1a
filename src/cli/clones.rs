//! The flags and settings that give a run more than one database.

use std::num::NonZeroU16;
use std::path::PathBuf;

use clap::Args;
use serde::{Deserialize, Deserializer};

use super::Seconds;

#[derive(Debug, Default, Args)]
#[command(next_help_heading = "Clones")]
pub struct CloneArgs {
    #[command(flatten)]
    pub copies: CopyArgs,
    /// One more copy of the database that exists already; repeatable
    #[arg(long = "clone", value_name = "CONNECT")]
    pub existing: Vec<String>,
}

/// The copies that utgrid makes itself.
#[derive(Debug, Default, Args)]
#[command(next_help_heading = "Clones")]
pub struct CopyArgs {
    /// Run on N disposable copies of the database, never on the original; -j defaults to N
    #[arg(long, value_name = "N")]
    pub clones: Option<NonZeroU16>,
    /// Keep the copies on which a test failed, and say how to connect to them
    #[arg(long)]
    pub keep_clones: bool,
}

impl CloneArgs {
    /// The first of these flags that was given.
    pub fn given_flag(&self) -> Option<&'static str> {
        let flags = [
            ("--clones", self.copies.clones.is_some()),
            ("--keep-clones", self.copies.keep_clones),
            ("--clone", !self.existing.is_empty()),
        ];
        flags
            .into_iter()
            .find_map(|(flag, is_given)| is_given.then_some(flag))
    }
}

/// The `[clones]` table.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClonesConfig {
    pub count: Option<NonZeroU16>,
    pub create: Option<String>,
    pub drop: Option<String>,
    /// For each run of either command.
    #[serde(deserialize_with = "time")]
    pub timeout: Option<Seconds>,
}

/// A `[target.NAME]` table. Its paths count from `Config::folder`.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TargetConfig {
    pub connect: String,
    pub password_file: Option<PathBuf>,
    pub wallet: Option<PathBuf>,
}

/// A string or a number, read as a flag's time would be.
fn time<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Seconds>, D::Error> {
    let text = match toml::Value::deserialize(input)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    };
    text.parse().map(Some).map_err(serde::de::Error::custom)
}
