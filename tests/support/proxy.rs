//! A TCP relay on loopback whose link can be cut.

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::RUNTIME;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Line {
    Up,
    /// Connections stay open, but nothing passes.
    Silent,
    /// Connections are closed at once.
    Down,
}

pub struct Proxy {
    pub url: String,
    line: watch::Sender<Line>,
}

impl Proxy {
    pub fn to(address: &str) -> Self {
        let listener = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let (url, address) = (
            format!("http://{}", listener.local_addr().unwrap()),
            address.to_owned(),
        );
        let (line, state) = watch::channel(Line::Up);
        RUNTIME.spawn(async move {
            while let (Ok((client, _)), Ok(_)) = (listener.accept().await, state.has_changed()) {
                tokio::spawn(relay(client, address.clone(), state.clone()));
            }
        });
        Proxy { url, line }
    }

    pub fn set(&self, line: Line) {
        self.line.send_replace(line);
    }
}

async fn relay(
    mut client: TcpStream,
    address: String,
    mut line: watch::Receiver<Line>,
) -> Option<()> {
    let mut server = TcpStream::connect(address).await.ok()?;
    client
        .set_nodelay(true)
        .and(server.set_nodelay(true))
        .ok()?;
    let mut copying = std::pin::pin!(tokio::io::copy_bidirectional(&mut client, &mut server));
    loop {
        let state = *line.borrow_and_update();
        match state {
            Line::Down => return None,
            Line::Silent => line.changed().await.ok()?,
            Line::Up => {
                tokio::select! { _ = &mut copying => return None, changed = line.changed() => changed.ok()? }
            }
        }
    }
}
