//! TLS for PostgreSQL, with libpq's meaning of `sslmode`, `sslrootcert`, `sslcert` and `sslkey`.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    WebPkiSupportedAlgorithms, aws_lc_rs, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;

#[derive(Default)]
pub struct TlsSettings {
    mode: String,
    root: String,
    certificate: String,
    key: String,
}

impl TlsSettings {
    /// Returns whether the URL parameter is one of these.
    pub fn take(&mut self, key: &str, value: &str) -> bool {
        let setting = match key {
            "sslmode" => &mut self.mode,
            "sslrootcert" => &mut self.root,
            "sslcert" => &mut self.certificate,
            "sslkey" => &mut self.key,
            _ => return false,
        };
        *setting = value.to_owned();
        true
    }

    pub fn mode(&self) -> Result<SslMode, String> {
        match self.mode.as_str() {
            "disable" => Ok(SslMode::Disable),
            "" if self.root == "system" => Ok(SslMode::Require),
            "" | "allow" | "prefer" => Ok(SslMode::Prefer),
            "require" | "verify-ca" | "verify-full" => Ok(SslMode::Require),
            _ => Err(
                "sslmode is one of disable, prefer, require, verify-ca and verify-full".to_owned(),
            ),
        }
    }

    pub fn client_config(&self) -> Result<ClientConfig, String> {
        let trusted = match self.root.as_str() {
            "" if !self.mode.starts_with("verify") => None,
            "" | "system" => Some(rustls_native_certs::load_native_certs().certs),
            file => Some(certificates(file)?),
        };
        let roots = trusted.map(|certificates| {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(certificates);
            store
        });
        let provider = Arc::new(aws_lc_rs::default_provider());
        let checks_name = self.mode == "verify-full" || self.root == "system";
        let verifier = Verifier {
            roots,
            checks_name,
            algorithms: provider.signature_verification_algorithms,
        };
        let builder =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let builder = builder
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        if self.certificate.is_empty() {
            return Ok(builder.with_no_client_auth());
        }
        let key = PrivateKeyDer::from_pem_file(&self.key)
            .map_err(|error| format!("cannot read sslkey {}: {error}", self.key))?;
        builder
            .with_client_auth_cert(certificates(&self.certificate)?, key)
            .map_err(|error| format!("sslcert and sslkey do not fit: {error}"))
    }
}

fn certificates(file: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let read = CertificateDer::pem_file_iter(file).and_then(Iterator::collect);
    read.map_err(|error| format!("cannot read the certificates in {file}: {error}"))
}

/// Without roots it only encrypts, as libpq's `require` does.
#[derive(Debug)]
struct Verifier {
    roots: Option<RootCertStore>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(roots) = &self.roots {
            let certificate = ParsedCertificate::try_from(end_entity)?;
            verify_server_cert_signed_by_trust_anchor(
                &certificate,
                roots,
                intermediates,
                now,
                self.algorithms.all,
            )?;
            if self.checks_name {
                verify_server_name(&certificate, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
