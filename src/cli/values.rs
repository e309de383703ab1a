//! The values that flags and `utgrid.toml` take.

use std::net::{SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::time::Duration;

/// Far beyond any real wait, and far below what overflows a clock.
const LONGEST: Duration = Duration::from_secs(10 * 365 * 86_400);

/// A time such as `90s` or `2m 30s`; a bare number counts seconds.
#[derive(Debug, Clone, Copy)]
pub struct Seconds(pub Duration);

fn time(text: &str, seconds_per_unit: f64) -> Result<Seconds, String> {
    let parsed = match text.trim().parse::<f64>() {
        Ok(number) => Duration::try_from_secs_f64(number * seconds_per_unit).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    parsed
        .map(|time| Seconds(time.min(LONGEST)))
        .ok_or_else(|| "write a time such as 500ms, 30s or 5m".to_owned())
}

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        time(text, 1.0)
    }
}

/// A time that decides what is removed, and so must state its unit.
#[derive(Debug, Clone, Copy)]
pub struct Age(pub Duration);

impl FromStr for Age {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = humantime::parse_duration(text)
            .ok()
            .filter(|age| !age.is_zero());
        parsed
            .map(Age)
            .ok_or_else(|| "write a time with its unit, such as 12h or 30d".to_owned())
    }
}

/// A bare number counts minutes, as in utPLSQL-cli.
pub fn minutes(text: &str) -> Result<Seconds, String> {
    time(text, 60.0)
}

pub fn lease(text: &str) -> Result<Seconds, String> {
    let lease = time(text, 1.0)?;
    if lease.0 >= Duration::from_millis(200) {
        Ok(lease)
    } else {
        Err("a lease lasts at least 200ms".to_owned())
    }
}

pub fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text
        .to_socket_addrs()
        .ok()
        .and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "write an address with its port, such as 127.0.0.1:7411".to_owned())
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Split {
    /// Keep a package that has beforeall or afterall hooks together with its child packages
    Hooks,
    /// Cut below such a package too, and run its hooks around each unit
    Packages,
    /// Also cut inside packages, into runs of consecutive tests, where that shortens the run
    Tests,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Runner {
    /// utgrid calls each hook and test itself
    Utgrid,
    /// Each unit is handed to utPLSQL's own runner
    Utplsql,
}

impl FromStr for Runner {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        clap::ValueEnum::from_str(text, true)
            .map_err(|_| "write \"utgrid\" or \"utplsql\"".to_owned())
    }
}

impl Runner {
    /// As the protocol carries it.
    pub fn number(runner: Option<Runner>) -> i32 {
        match runner {
            None => utgrid_proto::Runner::Unset.into(),
            Some(Runner::Utgrid) => utgrid_proto::Runner::Utgrid.into(),
            Some(Runner::Utplsql) => utgrid_proto::Runner::Utplsql.into(),
        }
    }
}

impl FromStr for Split {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        clap::ValueEnum::from_str(text, true)
            .map_err(|_| "write \"hooks\", \"packages\" or \"tests\"".to_owned())
    }
}
