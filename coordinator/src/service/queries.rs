//! The clients' calls that change nothing: a backup, and a plan.

use std::io::{BufWriter, Read, Seek};

use tokio::sync::mpsc;
use tokio_stream::wrappers::{ReceiverStream, UnboundedReceiverStream};
use tonic::{Request, Response, Status};
use utgrid_proto::queries_server::Queries;
use utgrid_proto::{EventBatch, ExportPiece, ExportRequest, RunRequest};
use utgrid_shared::limits::BATCH_BYTES;

use crate::driver::{self, Handle};
use crate::store::Store;

pub struct QueriesService(pub Handle);

#[tonic::async_trait]
impl Queries for QueriesService {
    type ExportStream = ReceiverStream<Result<ExportPiece, Status>>;
    type PlanStream = UnboundedReceiverStream<Result<EventBatch, Status>>;

    async fn export(
        &self,
        request: Request<ExportRequest>,
    ) -> Result<Response<Self::ExportStream>, Status> {
        let (store, request) = (self.0.store.clone(), request.into_inner());
        let (pieces, stream) = mpsc::channel(2);
        tokio::task::spawn_blocking(move || {
            if let Err(cause) = send_backup(store, request, &pieces) {
                let _ = pieces.blocking_send(Err(Status::data_loss(format!(
                    "no backup could be made: {cause}"
                ))));
            }
        });
        Ok(Response::new(ReceiverStream::new(stream)))
    }

    async fn plan(
        &self,
        request: Request<RunRequest>,
    ) -> Result<Response<Self::PlanStream>, Status> {
        let (feed, stream) = mpsc::unbounded_channel();
        self.0
            .send(driver::Request::Plan(Box::new(request.into_inner()), feed))
            .await?;
        Ok(Response::new(UnboundedReceiverStream::new(stream)))
    }
}

/// The backup goes to a file first, so that a slow client holds nothing of the store.
fn send_backup(
    store: Store,
    request: ExportRequest,
    pieces: &mpsc::Sender<Result<ExportPiece, Status>>,
) -> Result<(), Box<dyn std::error::Error>> {
    let mut file = store.scratch_file()?;
    if request.history_only {
        store.export_history(&mut BufWriter::new(&mut file))?;
    } else {
        store.export(&mut BufWriter::new(&mut file))?;
    }
    drop(store);
    file.rewind()?;
    loop {
        let mut data = Vec::new();
        (&mut file)
            .take(BATCH_BYTES as u64)
            .read_to_end(&mut data)?;
        if data.is_empty() || pieces.blocking_send(Ok(ExportPiece { data })).is_err() {
            return Ok(());
        }
    }
}
