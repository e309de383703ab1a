//! Tokens, TLS, protocol versions and health.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use utgrid_proto::ListRequest;
use utgrid_proto::runs_client::RunsClient;

use crate::pages::get;
use crate::support::database::{Database, SERVER};
use crate::support::farm::Farm;
use crate::support::fixture::suite;
use crate::support::process::Workspace;
use crate::support::{RUNTIME, assert_has};

const CLIENT_TOKEN: &str = "client-4f1c9b";
const AGENT_TOKEN: &str = "agent-77d0e2";

fn with_certificates(workspace: Workspace) -> Workspace {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
        .distinguished_name
        .push(rcgen::DnType::CommonName, "test authority");
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    workspace.write("ca.pem", authority.pem());
    for name in ["server", "client"] {
        let key = KeyPair::generate().unwrap();
        workspace.write(
            &format!("{name}.pem"),
            CertificateParams::new(["127.0.0.1".to_owned()])
                .unwrap()
                .signed_by(&key, &authority)
                .unwrap()
                .pem(),
        );
        workspace.write(&format!("{name}.key"), key.serialize_pem());
    }
    workspace
}

#[test]
fn beyond_loopback_it_needs_a_token_and_tls() {
    let workspace = with_certificates(Workspace::new());
    let start = "coordinator --listen 0.0.0.0:0";
    workspace.utgrid(start).exits(2).says("--insecure");
    workspace
        .utgrid(&format!(
            "{start} --tls-cert server.pem --tls-key server.key"
        ))
        .exits(2)
        .says("needs a token");
    workspace.write("empty", "\n");
    workspace
        .utgrid("coordinator --listen 127.0.0.1:0 --token-file empty")
        .exits(2)
        .says("has no text");
    workspace
        .with("UTGRID_TOKEN", CLIENT_TOKEN)
        .utgrid(start)
        .exits(2)
        .says("needs TLS")
        .never_says(CLIENT_TOKEN);
}

#[test]
fn each_token_opens_only_its_own_door_and_no_secret_is_kept() {
    let database = Database::postgres(&suite("a", "", &["", "raise"]));
    let farm = Farm::start_in(
        Workspace::new()
            .with("UTGRID_TOKEN", CLIENT_TOKEN)
            .with("UTGRID_AGENT_TOKEN", AGENT_TOKEN),
        "--debug",
    );
    let with_token = |token: &str| {
        Workspace::new()
            .with("UTGRID_COORDINATOR", &farm.url)
            .with("UTGRID_TOKEN", token)
    };
    for wrong in ["", "client", AGENT_TOKEN] {
        with_token(wrong)
            .utgrid("runs")
            .exits(3)
            .says("the token is missing or wrong");
    }
    with_token(CLIENT_TOKEN)
        .utgrid(&format!("agent {}", database.url))
        .exits(3)
        .says("refused this agent");

    let agent = farm.agent(&database, "agent", 1, "--debug --log-json");
    let run = farm.start_run("--debug").wait().exits(1);
    assert_has(&get(&farm, "/", ""), "401 Unauthorized");
    assert_has(
        &get(
            &farm,
            "/runs/last",
            &format!("Authorization: Bearer {AGENT_TOKEN}\r\n"),
        ),
        "401 Unauthorized",
    );
    assert_has(
        &get(
            &farm,
            "/runs/last",
            "Authorization: Basic eDpjbGllbnQtNGYxYzli\r\n",
        ),
        "raised on purpose",
    );

    assert!(
        agent.stderr().lines().all(
            |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["level"].is_string()
        )
    );
    let mut texts = vec![
        run.text(),
        agent.stderr(),
        farm.coordinator.as_ref().unwrap().stderr(),
    ];
    let files = walkdir::WalkDir::new(farm.workspace.path("store"))
        .into_iter()
        .flatten()
        .filter(|entry| entry.path().is_file());
    texts
        .extend(files.map(|file| {
            String::from_utf8_lossy(&std::fs::read(file.path()).unwrap()).into_owned()
        }));
    assert!(
        texts[3..]
            .iter()
            .any(|text| text.contains("raised on purpose")),
        "the search would see a secret in the store"
    );
    for secret in [CLIENT_TOKEN, AGENT_TOKEN, &SERVER.password] {
        assert!(texts.iter().all(|text| !text.contains(secret)), "{secret}");
    }
}

#[test]
fn mutual_tls_admits_only_the_authoritys_clients() {
    let database = Database::postgres(&suite("a", "", &[""]));
    let farm = Farm::start_in(
        with_certificates(Workspace::new()),
        "--tls-cert server.pem --tls-key server.key --tls-ca ca.pem",
    );
    let identity = "--tls-ca ca.pem --tls-cert client.pem --tls-key client.key";
    let _agent = farm
        .workspace
        .spawn(&format!("agent {} {identity}", database.url));
    farm.start_run(identity).wait().exits(0);
    farm.workspace.utgrid("runs --tls-ca ca.pem").exits(3);
    farm.workspace
        .utgrid("runs --tls-cert client.pem --tls-key client.key")
        .exits(3)
        .says("certificate");
    farm.workspace
        .utgrid(&format!("runs --coordinator http://{}", farm.address()))
        .exits(3)
        .says("https://");
}

#[test]
fn health_is_open_and_another_protocol_version_is_told_so() {
    let farm = Farm::start("");
    RUNTIME.block_on(async {
        let channel = tonic::transport::Endpoint::from_shared(farm.url.clone())
            .unwrap()
            .connect()
            .await
            .unwrap();
        let health = HealthClient::new(channel.clone())
            .check(HealthCheckRequest::default())
            .await
            .unwrap();
        assert_eq!(health.get_ref().status(), ServingStatus::Serving);
        let mut request = tonic::Request::new(ListRequest::default());
        request
            .metadata_mut()
            .insert("utgrid-protocol", "2".parse().unwrap());
        assert_has(
            RunsClient::new(channel)
                .list(request)
                .await
                .unwrap_err()
                .message(),
            "speaks protocol version 1, but the call's `utgrid-protocol` is `2`",
        );
    });
}
