//! What can go wrong with a store.

use std::path::{Path, PathBuf};

use super::FORMAT_VERSION;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the store {} is in use by another utgrid process. Wait for it or stop it, or name another folder with --store; commands that read runs also take --coordinator", .0.display())]
    InUse(PathBuf),
    #[error("{} has format version {found}, and this utgrid reads up to version {FORMAT_VERSION}. It was left as it is; upgrade utgrid", path.display())]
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

pub fn io_error(path: &Path) -> impl Fn(std::io::Error) -> StoreError {
    move |cause| StoreError::Io {
        path: path.to_owned(),
        cause: cause.to_string(),
    }
}

pub fn sled_error(path: &Path, error: sled::Error) -> StoreError {
    match error {
        // A released utgrid holds only sled's lock, and sled keeps that for a moment after it is closed.
        error if error.to_string().contains("could not acquire lock") => {
            StoreError::InUse(path.to_owned())
        }
        sled::Error::Io(cause) => io_error(path)(cause),
        other => StoreError::Damaged {
            path: path.to_owned(),
            cause: other.to_string(),
        },
    }
}
