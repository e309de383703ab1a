//! OTLP over TLS, with both protocols.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

use crate::support::RUNTIME;
use crate::support::collector::Collector;
use crate::support::database::Database;
use crate::support::fixture::suite;
use crate::support::process::{Output, Workspace};

const PROTOCOLS: [&str; 2] = ["grpc", "http/protobuf"];
const REFUSED: &str = "did not take all telemetry";

type Authority = CertifiedIssuer<'static, KeyPair>;

fn authority(name: &str) -> Authority {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, name);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

fn certify(authority: &Authority) -> (rcgen::Certificate, KeyPair) {
    let key = KeyPair::generate().unwrap();
    let params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    (params.signed_by(&key, authority).unwrap(), key)
}

enum Clients {
    Any,
    Certified,
}

/// A collector behind TLS, and a folder with `ca.pem`, `stranger.pem`, `client.pem` and their keys.
struct Site {
    collector: Collector,
    port: u16,
    workspace: Workspace,
    _database: Database,
}

impl Site {
    fn start(clients: Clients) -> Self {
        let database = Database::postgres(&suite("a", "", &[""]));
        let workspace = Workspace::on(&database);
        let ours = authority("ours");
        let stranger = authority("stranger");
        let (client, client_key) = certify(&ours);
        workspace.write("ca.pem", stranger.pem() + &ours.pem());
        workspace.write("stranger.pem", stranger.pem());
        workspace.write("stranger.key", stranger.key().serialize_pem());
        workspace.write("client.pem", client.pem().trim_end());
        workspace.write("client.key", client_key.serialize_pem());

        let mut roots = RootCertStore::empty();
        roots.add(ours.der().clone()).unwrap();
        let provider = Arc::new(aws_lc_rs::default_provider());
        let verifier = match clients {
            Clients::Any => WebPkiClientVerifier::no_client_auth(),
            Clients::Certified => {
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                    .build()
                    .unwrap()
            }
        };
        let (server, server_key) = certify(&ours);
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier)
            .with_single_cert(vec![server.der().clone()], server_key.into())
            .unwrap();
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];

        let collector = Collector::start();
        Site {
            port: end_tls_before(&collector, config),
            collector,
            workspace,
            _database: database,
        }
    }

    /// `settings` are a shell's assignments, in which `OTLP_` is short for `OTEL_EXPORTER_OTLP_`.
    /// Returns the signals that arrived too. The run must pass whatever becomes of them.
    fn run(&self, protocol: &str, settings: &str) -> (Output, &'static str) {
        let settings = format!(
            "SSL_CERT_FILE=stranger.pem SSL_CERT_DIR=none OTLP_PROTOCOL={protocol} \
             OTLP_ENDPOINT=https://127.0.0.1:{} {settings}",
            self.port
        );
        let settings = settings.replace("OTLP_", "OTEL_EXPORTER_OTLP_");
        let run = self.workspace.shell(&format!("{settings} \"$UTGRID\" run"));
        let output = run.wait().exits(0);
        let spans = std::mem::take(&mut *self.collector.spans.lock().unwrap());
        let metrics = std::mem::take(&mut *self.collector.metrics.lock().unwrap());
        let arrived = match (spans.is_empty(), metrics.is_empty()) {
            (false, false) => "both",
            (false, true) => "traces",
            (true, false) => "metrics",
            (true, true) => "none",
        };
        (output, arrived)
    }

    #[track_caller]
    fn check(&self, cases: &[(&str, &str, &str)]) {
        for protocol in PROTOCOLS {
            for (settings, expected, message) in cases {
                let (output, arrived) = self.run(protocol, settings);
                assert_eq!(
                    arrived, *expected,
                    "{protocol}, {settings}:\n{}",
                    output.stderr
                );
                output.says(message);
            }
        }
    }
}

/// Returns the port.
fn end_tls_before(collector: &Collector, config: ServerConfig) -> u16 {
    let listener = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let port = listener.local_addr().unwrap().port();
    let behind = collector.url.replace("http://", "");
    let acceptor = TlsAcceptor::from(Arc::new(config));
    RUNTIME.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let acceptor = acceptor.clone();
            let behind = behind.clone();
            tokio::spawn(async move {
                let mut front = acceptor.accept(stream).await?;
                let mut back = TcpStream::connect(behind).await?;
                tokio::io::copy_bidirectional(&mut front, &mut back).await
            });
        }
    });
    port
}

#[test]
fn the_collector_is_verified_by_the_system_or_by_the_named_authorities() {
    let site = Site::start(Clients::Any);
    let other_name = format!(
        "OTLP_CERTIFICATE=ca.pem OTLP_ENDPOINT=https://localhost:{}",
        site.port
    );
    let clear_text = format!(
        "OTLP_CERTIFICATE=ca.pem OTLP_ENDPOINT={}",
        site.collector.url
    );
    site.check(&[
        ("SSL_CERT_FILE=ca.pem", "both", "1 tests"),
        (
            "OTLP_CERTIFICATE=ca.pem SSL_CERT_FILE=none",
            "both",
            "1 tests",
        ),
        (
            "OTLP_CERTIFICATE=ca.pem OTLP_METRICS_CERTIFICATE=stranger.pem",
            "traces",
            REFUSED,
        ),
        (
            "SSL_CERT_FILE=ca.pem OTLP_TRACES_CERTIFICATE=stranger.pem",
            "metrics",
            REFUSED,
        ),
        (&other_name, "none", REFUSED),
        (&clear_text, "both", "without TLS although"),
        (
            "OTLP_CERTIFICATE=none",
            "none",
            "cannot read the file that OTEL_EXPORTER_OTLP_CERTIFICATE",
        ),
        (
            "OTLP_CERTIFICATE=client.key",
            "none",
            "holds no PEM certificate",
        ),
    ]);
    let no_scheme = format!(
        "OTLP_CERTIFICATE=ca.pem OTLP_ENDPOINT=127.0.0.1:{}",
        site.port
    );
    assert_eq!(site.run("grpc", &no_scheme).1, "both");
}

#[test]
fn a_collector_may_demand_a_client_certificate() {
    let mut site = Site::start(Clients::Certified);
    site.workspace = site
        .workspace
        .with("OTEL_EXPORTER_OTLP_CERTIFICATE", "ca.pem");
    site.check(&[
        (
            "OTLP_CLIENT_CERTIFICATE=client.pem OTLP_CLIENT_KEY=client.key",
            "both",
            "1 tests",
        ),
        (
            "OTLP_TRACES_CLIENT_CERTIFICATE=client.pem OTLP_TRACES_CLIENT_KEY=client.key",
            "traces",
            REFUSED,
        ),
        (
            "OTLP_CLIENT_CERTIFICATE=client.pem OTLP_METRICS_CLIENT_KEY=client.key",
            "metrics",
            "needed together",
        ),
        (
            "OTLP_CLIENT_CERTIFICATE=client.pem OTLP_CLIENT_KEY=stranger.key",
            "none",
            "belong to the client certificate",
        ),
    ]);
}
