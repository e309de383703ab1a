//! The sled store. A record is a version byte and a protobuf message, under `table/key`.

mod backup;
mod learned;
mod runs;

use std::path::{Path, PathBuf};

use prost::Message;

pub use self::learned::{CacheKey, Learned, package_key};
pub use self::runs::Retention;

const VERSION: u8 = 1;
/// A plain file, because merely opening sled writes to its folder.
const FORMAT_FILE: &str = "FORMAT";
const FORMAT_PREFIX: &str = "utgrid store ";
const CACHE_BYTES: u64 = 32 << 20;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the store {} is in use by another utgrid process. Wait for it or stop it, or name another folder with --store; commands that read runs also take --coordinator", .0.display())]
    InUse(PathBuf),
    #[error("{} has format version {found}, and this utgrid reads up to version {VERSION}. It was left as it is; upgrade utgrid", path.display())]
    Newer { path: PathBuf, found: u64 },
    #[error("{} is not a utgrid store. Name another folder with --store", .0.display())]
    Foreign(PathBuf),
    #[error("there is no store at {}. Start a run first, or name the folder with --store", .0.display())]
    Missing(PathBuf),
    #[error("the store {} cannot be read or written: {cause}. Check that its disk has room and that this user may write there", path.display())]
    Io { path: PathBuf, cause: String },
    #[error("the store {} is damaged: {cause}. Restore it with `utgrid import` into a new folder, or remove it", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error("{0}. `utgrid runs` lists the stored runs")]
    UnknownRun(String),
    #[error("the backup cannot be used: {0}")]
    Backup(String),
}

pub type Result<T> = std::result::Result<T, StoreError>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Table {
    Cache,
    Events,
    History,
    Runs,
}

impl Table {
    const ALL: [Table; 4] = [Table::Cache, Table::Events, Table::History, Table::Runs];

    fn name(self) -> &'static str {
        match self {
            Table::Cache => "cache",
            Table::Events => "events",
            Table::History => "history",
            Table::Runs => "runs",
        }
    }

    fn key(self, key: impl AsRef<[u8]>) -> Vec<u8> {
        [self.name().as_bytes(), b"/", key.as_ref()].concat()
    }
}

#[derive(Debug, Clone)]
pub struct Store {
    db: sled::Db,
    /// Apart from the rest, or sled would rewrite its large records along with their neighbours.
    cache: sled::Tree,
    path: PathBuf,
}

fn encode(record: &impl Message) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(record.encoded_len() + 1);
    bytes.push(VERSION);
    // A vector always has room.
    let _ = record.encode(&mut bytes);
    bytes
}

impl Store {
    pub fn exists(path: &Path) -> bool {
        path.join(FORMAT_FILE).exists()
    }

    pub fn open_existing(path: &Path) -> Result<Self> {
        if Store::exists(path) {
            Store::open(path)
        } else {
            Err(StoreError::Missing(path.to_owned()))
        }
    }

    /// Creates it if need be.
    pub fn open(path: &Path) -> Result<Self> {
        check_or_write_format(path)?;
        let config = sled::Config::new()
            .path(path.join("sled"))
            .cache_capacity(CACHE_BYTES);
        match config
            .open()
            .and_then(|db| Ok((db.open_tree(Table::Cache.name())?, db)))
        {
            Ok((cache, db)) => Ok(Store {
                db,
                cache,
                path: path.to_owned(),
            }),
            Err(error) if error.to_string().contains("could not acquire lock") => {
                Err(StoreError::InUse(path.to_owned()))
            }
            Err(error) => Err(describe(path, error)),
        }
    }

    /// Returns once everything written so far is on disk.
    pub fn flush(&self) -> Result<()> {
        self.checked(self.db.flush()).map(drop)
    }

    fn tree(&self, table: Table) -> &sled::Tree {
        if table == Table::Cache {
            &self.cache
        } else {
            &self.db
        }
    }

    fn checked<T>(&self, result: sled::Result<T>) -> Result<T> {
        result.map_err(|error| describe(&self.path, error))
    }

    fn decode<M: Message + Default>(&self, bytes: &[u8]) -> Result<M> {
        let damaged = |cause: String| StoreError::Damaged {
            path: self.path.clone(),
            cause,
        };
        match bytes.split_first() {
            Some((&VERSION, message)) => {
                M::decode(message).map_err(|error| damaged(error.to_string()))
            }
            Some((&found, _)) if found > VERSION => Err(StoreError::Newer {
                path: self.path.clone(),
                found: found.into(),
            }),
            _ => Err(damaged("a record has no version".to_owned())),
        }
    }

    fn get<M: Message + Default>(&self, table: Table, key: &str) -> Result<Option<M>> {
        self.checked(self.tree(table).get(table.key(key)))?
            .map(|bytes| self.decode(&bytes))
            .transpose()
    }

    fn put(&self, table: Table, key: &str, record: &impl Message) -> Result<()> {
        self.checked(self.tree(table).insert(table.key(key), encode(record)))
            .map(drop)
    }
}

fn describe(path: &Path, error: sled::Error) -> StoreError {
    match error {
        sled::Error::Io(cause) => StoreError::Io {
            path: path.to_owned(),
            cause: cause.to_string(),
        },
        other => StoreError::Damaged {
            path: path.to_owned(),
            cause: other.to_string(),
        },
    }
}

fn check_or_write_format(path: &Path) -> Result<()> {
    let failed = |cause: std::io::Error| StoreError::Io {
        path: path.to_owned(),
        cause: cause.to_string(),
    };
    match std::fs::read(path.join(FORMAT_FILE)) {
        Ok(bytes) => {
            let text = String::from_utf8_lossy(&bytes);
            match text
                .trim()
                .strip_prefix(FORMAT_PREFIX)
                .and_then(|number| number.parse::<u64>().ok())
            {
                Some(found) if found > VERSION.into() => Err(StoreError::Newer {
                    path: path.to_owned(),
                    found,
                }),
                Some(_) => Ok(()),
                None => Err(StoreError::Foreign(path.to_owned())),
            }
        }
        Err(_) if path.is_file() || path.join("sled").exists() => {
            Err(StoreError::Foreign(path.to_owned()))
        }
        Err(_) => create(path).map_err(failed),
    }
}

fn create(path: &Path) -> std::io::Result<()> {
    use std::io::Write;
    if !path.exists() {
        std::fs::create_dir_all(path)?;
        std::fs::write(path.join(".gitignore"), "*\n")?;
    }
    // Renamed into place, so that neither a crash nor a second process sees half of it.
    let draft = path.join(format!("{FORMAT_FILE}.{}", std::process::id()));
    let mut file = std::fs::File::create(&draft)?;
    writeln!(file, "{FORMAT_PREFIX}{VERSION}")?;
    file.sync_data()?;
    std::fs::rename(draft, path.join(FORMAT_FILE))
}
