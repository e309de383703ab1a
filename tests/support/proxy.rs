//! A TCP relay on loopback whose link can be cut.

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::RUNTIME;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Up,
    /// Connections stay open, but nothing passes.
    Silent,
    /// Connections are closed at once.
    Down,
}

#[derive(Clone, Copy)]
struct Switches {
    state: State,
    /// A connection is silent for good once this has changed since it was opened.
    generation: u32,
}

pub struct Proxy {
    pub url: String,
    switches: watch::Sender<Switches>,
}

impl Proxy {
    pub fn to(address: &str) -> Self {
        let listener = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let address = address.to_owned();
        let (switches, seen) = watch::channel(Switches {
            state: State::Up,
            generation: 0,
        });
        RUNTIME.spawn(async move {
            while let (Ok((client, _)), Ok(_)) = (listener.accept().await, seen.has_changed()) {
                tokio::spawn(relay(client, address.clone(), seen.clone()));
            }
        });
        Proxy { url, switches }
    }

    /// `host:port`
    pub fn address(&self) -> &str {
        self.url.split_once("://").unwrap().1
    }

    pub fn set(&self, state: State) {
        self.switches.send_modify(|switches| switches.state = state);
    }

    /// The open connections stay open and pass nothing ever again, as when a firewall forgets
    /// them. New ones work.
    pub fn silence_open_connections(&self) {
        self.switches
            .send_modify(|switches| switches.generation += 1);
    }
}

async fn relay(
    mut client: TcpStream,
    address: String,
    mut switches: watch::Receiver<Switches>,
) -> Option<()> {
    let opened_in = switches.borrow().generation;
    let mut server = TcpStream::connect(address).await.ok()?;
    client.set_nodelay(true).ok()?;
    server.set_nodelay(true).ok()?;
    let mut copying = std::pin::pin!(tokio::io::copy_bidirectional(&mut client, &mut server));
    loop {
        let Switches { state, generation } = *switches.borrow_and_update();
        match state {
            _ if generation != opened_in => switches.changed().await.ok()?,
            State::Silent => switches.changed().await.ok()?,
            State::Down => return None,
            State::Up => tokio::select! {
                biased;
                changed = switches.changed() => changed.ok()?,
                _ = &mut copying => return None,
            },
        }
    }
}
