//! A store as one file that does not depend on sled: a header line, then each record after its
//! length in four big-endian bytes, then a zero length and the SHA-256 of the records.

use std::io::{BufRead, Read, Seek, Write};

use prost::Message;
use sha2::{Digest, Sha256};
use utgrid_proto::ExportedRecord;

use super::{Result, Store, StoreError, Table, VERSION};

const HEADER: &str = "utgrid backup ";

fn unusable(cause: impl ToString) -> StoreError {
    StoreError::Backup(cause.to_string())
}

impl Store {
    /// Returns the number of runs.
    pub fn export(&self, out: &mut impl Write) -> Result<usize> {
        writeln!(out, "{HEADER}{VERSION}").map_err(unusable)?;
        let (mut checksum, mut runs) = (Sha256::new(), 0);
        for table in Table::ALL {
            let prefix = table.key("");
            for entry in self.tree(table).scan_prefix(&prefix) {
                let (key, value) = self.checked(entry)?;
                let record = ExportedRecord {
                    table: table.name().to_owned(),
                    key: key[prefix.len()..].to_vec(),
                    value: value.to_vec(),
                };
                let bytes = record.encode_to_vec();
                let length = u32::try_from(bytes.len()).map_err(unusable)?;
                out.write_all(&length.to_be_bytes())
                    .and_then(|()| out.write_all(&bytes))
                    .map_err(unusable)?;
                checksum.update(&bytes);
                runs += usize::from(table == Table::Runs);
            }
        }
        out.write_all(&[&[0; 4], checksum.finalize().as_slice()].concat())
            .and_then(|()| out.flush())
            .map_err(unusable)?;
        Ok(runs)
    }

    /// Adds what the store lacks, after checking the whole file. Returns the number of new runs.
    pub fn import(&self, input: &mut (impl BufRead + Seek)) -> Result<usize> {
        read_backup(input, |_, _| Ok(()))?;
        input.rewind().map_err(unusable)?;
        let mut runs = 0;
        read_backup(input, |table, record| {
            // A run that is here already may have gone on differently since.
            let run_id = String::from_utf8_lossy(&record.key[..record.key.len().saturating_sub(8)]);
            let is_known_run = table == Table::Events && self.summary(&run_id)?.is_some();
            let key = table.key(&record.key);
            if !is_known_run && !self.checked(self.tree(table).contains_key(&key))? {
                self.checked(self.tree(table).insert(key, record.value))?;
                runs += usize::from(table == Table::Runs);
            }
            Ok(())
        })?;
        self.flush().map(|()| runs)
    }
}

fn read_backup(
    input: &mut impl BufRead,
    mut on_record: impl FnMut(Table, ExportedRecord) -> Result<()>,
) -> Result<()> {
    let mut header = Vec::new();
    input
        .take(64)
        .read_until(b'\n', &mut header)
        .map_err(unusable)?;
    match String::from_utf8_lossy(&header)
        .trim()
        .strip_prefix(HEADER)
        .and_then(|number| number.parse::<u64>().ok())
    {
        Some(found) if found > VERSION.into() => {
            return Err(unusable(format!(
                "it has format version {found}; upgrade utgrid"
            )));
        }
        Some(_) => {}
        None => return Err(unusable("it is not a file that `utgrid export` wrote")),
    }
    let broken = || unusable("it is cut short or damaged; export it again");
    let mut checksum = Sha256::new();
    loop {
        let mut length = [0; 4];
        input.read_exact(&mut length).map_err(|_| broken())?;
        let mut bytes = Vec::new();
        if length == [0; 4] {
            input.take(33).read_to_end(&mut bytes).map_err(unusable)?;
            return if bytes == checksum.finalize().as_slice() {
                Ok(())
            } else {
                Err(broken())
            };
        }
        input
            .take(u32::from_be_bytes(length).into())
            .read_to_end(&mut bytes)
            .map_err(unusable)?;
        checksum.update(&bytes);
        let record = ExportedRecord::decode(&bytes[..]).map_err(|_| broken())?;
        on_record(
            Table::ALL
                .into_iter()
                .find(|table| table.name() == record.table)
                .ok_or_else(broken)?,
            record,
        )?;
    }
}
