//! Builds the S3 client from explicit settings. The SDK's own defaults would ask a cloud metadata service.

use std::time::Duration;

use aws_sdk_s3::{
    Client,
    config::{
        BehaviorVersion, ConfigBag, Credentials, Intercept, Region, RequestChecksumCalculation,
        ResponseChecksumValidation, RuntimeComponents, SharedCredentialsProvider, SharedHttpClient,
        interceptors::BeforeDeserializationInterceptorContextRef, retry::RetryConfig, timeout::TimeoutConfig,
    },
    error::BoxError,
};
use aws_smithy_http_client::tls::{Provider, TlsContext, TrustStore, rustls_provider::CryptoMode};
use aws_smithy_runtime_api::client::connection::CaptureSmithyConnection;
use cairn_protocol::base_url::BaseUrl;
use rustls::pki_types::{CertificateDer, pem::PemObject};

use crate::objects::{StoreError, StoreResult};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(4);
/// The limit for an operation with its retries. It is well under an agent's time-out and a Lambda function's.
const OPERATION_TIMEOUT: Duration = Duration::from_secs(8);

pub struct S3Options {
    /// `None` is AWS itself.
    pub endpoint: Option<BaseUrl>,
    pub region: String,
    pub path_style: bool,
    pub credentials: S3Credentials,
    /// Certificates, in PEM, to trust beside the system's.
    pub ca_bundle: Option<Vec<u8>>,
    /// Some Ceph releases refuse a correct ETag that is in quotes.
    pub unquoted_etags: bool,
}

pub enum S3Credentials {
    Keys {
        id: String,
        secret: String,
        session_token: Option<String>,
    },
    /// AWS's credential chain: profiles, web identity and the metadata services. It is used only if the operator asks.
    AwsChain,
}

pub async fn connect(options: &S3Options) -> StoreResult<Client> {
    let http = http_client(options)?;
    let region = Region::new(options.region.clone());
    let credentials = match &options.credentials {
        S3Credentials::Keys { id, secret, session_token } => {
            SharedCredentialsProvider::new(Credentials::new(id, secret, session_token.clone(), None, "environment"))
        }
        S3Credentials::AwsChain => {
            let defaults = aws_config::defaults(BehaviorVersion::latest()).http_client(http.clone());
            let provider = defaults.region(region.clone()).load().await.credentials_provider();
            provider.ok_or_else(|| StoreError::Denied("the AWS credential chain is empty".into()))?
        }
    };
    let timeouts = TimeoutConfig::builder()
        .connect_timeout(CONNECT_TIMEOUT)
        .operation_attempt_timeout(ATTEMPT_TIMEOUT)
        .operation_timeout(OPERATION_TIMEOUT);
    let mut config = aws_sdk_s3::Config::builder()
        .behavior_version(BehaviorVersion::latest())
        .http_client(http)
        .interceptor(DropAfterConflict)
        .region(region)
        .credentials_provider(credentials)
        .force_path_style(options.path_style)
        .timeout_config(timeouts.build())
        .retry_config(RetryConfig::standard().with_max_attempts(3).with_initial_backoff(Duration::from_millis(50)))
        // Several stores reject the checksum trailer that the SDK adds by default.
        .request_checksum_calculation(RequestChecksumCalculation::WhenRequired)
        .response_checksum_validation(ResponseChecksumValidation::WhenRequired);
    config.set_endpoint_url(options.endpoint.as_ref().map(BaseUrl::to_string));
    Ok(Client::from_conf(config.build()))
}

/// Drops the connection after a 412 from MinIO, which closes it without notice. The next write on it would be lost.
#[derive(Debug)]
struct DropAfterConflict;

impl Intercept for DropAfterConflict {
    fn name(&self) -> &'static str {
        "DropAfterConflict"
    }

    fn read_after_transmit(
        &self,
        context: &BeforeDeserializationInterceptorContextRef<'_>,
        _: &RuntimeComponents,
        state: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        let answer = context.response();
        let is_closing = answer.status().as_u16() == 412 && answer.headers().get("server") == Some("MinIO");
        if let Some(connection) =
            state.load::<CaptureSmithyConnection>().filter(|_| is_closing).and_then(CaptureSmithyConnection::get)
        {
            connection.poison();
        }
        Ok(())
    }
}

fn http_client(options: &S3Options) -> StoreResult<SharedHttpClient> {
    let builder = aws_smithy_http_client::Builder::new();
    if options.endpoint.as_ref().is_some_and(|endpoint| !endpoint.is_https()) && options.ca_bundle.is_none() {
        // Reading the system's certificates would only slow the start.
        if let S3Credentials::Keys { .. } = options.credentials {
            return Ok(builder.build_http());
        }
    }
    let mut trust = TrustStore::default();
    if let Some(pem) = &options.ca_bundle {
        // The SDK panics on a bundle that it cannot read.
        let mut roots = rustls::RootCertStore::empty();
        let readable = CertificateDer::pem_slice_iter(pem).all(|cert| cert.is_ok_and(|cert| roots.add(cert).is_ok()));
        if !readable || roots.is_empty() {
            return Err(StoreError::Refused("AWS_CA_BUNDLE is not a file of PEM certificates".into()));
        }
        trust.add_pem_certificate(pem.clone());
    }
    let context = TlsContext::builder().with_trust_store(trust).build();
    let context = context.map_err(|error| StoreError::Refused(error.to_string()))?;
    Ok(builder.tls_provider(Provider::Rustls(CryptoMode::Ring)).tls_context(context).build_https())
}
