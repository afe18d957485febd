//! The flags and variables that say which store to open.

use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use cairn_client::environment::variable;
use cairn_protocol::base_url::BaseUrl;
use cairn_store::{DirectoryStore, Location, S3Credentials, S3Options, S3Store, Store, StoreError};
use clap::builder::BoolishValueParser;

#[derive(Clone, clap::Args)]
pub struct StoreArgs {
    /// A directory, or s3://bucket/prefix with the usual AWS_* variables
    #[arg(long, env = "CAIRN_STORE", value_name = "DIR|s3://bucket/prefix")]
    pub store: Location,
    /// Put the bucket in the path, not the host name [default: true when there is an endpoint]
    #[arg(long, env = "CAIRN_S3_PATH_STYLE", value_name = "BOOL", value_parser = BoolishValueParser::new())]
    s3_path_style: Option<bool>,
    /// Send ETags without quotes, as some Ceph releases need
    #[arg(long, env = "CAIRN_S3_UNQUOTED_ETAGS", value_parser = BoolishValueParser::new())]
    s3_unquoted_etags: bool,
    /// Look for credentials in AWS profiles and in the container and instance metadata services
    #[arg(long, env = "CAIRN_AWS_CREDENTIAL_CHAIN", value_parser = BoolishValueParser::new())]
    aws_credential_chain: bool,
    /// Allow an S3 endpoint that is plain HTTP and not on loopback
    #[arg(long, env = "CAIRN_INSECURE_S3_HTTP", value_parser = BoolishValueParser::new())]
    insecure_s3_http: bool,
}

impl StoreArgs {
    pub async fn open(&self) -> anyhow::Result<Arc<dyn Store>> {
        Ok(match &self.store {
            Location::Directory(path) => Arc::new(DirectoryStore::open(path)?),
            Location::S3 { bucket, prefix } => Arc::new(S3Store::open(bucket, prefix, &self.s3_options()?).await?),
        })
    }

    /// Does not make a directory that is not there.
    pub async fn open_existing(&self) -> anyhow::Result<Arc<dyn Store>> {
        match &self.store {
            Location::Directory(path) if !path.exists() => {
                Err(StoreError::Missing(format!("the directory {}", path.display())).into())
            }
            _ => self.open().await,
        }
    }

    /// Writes nothing to a directory, not even a lock, so that it may be on read-only media or another user's.
    pub async fn open_read_only(&self) -> anyhow::Result<Arc<dyn Store>> {
        match &self.store {
            Location::Directory(path) => Ok(Arc::new(DirectoryStore::open_read_only(path)?)),
            Location::S3 { .. } => self.open().await,
        }
    }

    /// Another store, reached with the same settings.
    #[must_use]
    pub fn at(&self, store: Location) -> Self {
        Self { store, ..self.clone() }
    }

    fn s3_options(&self) -> anyhow::Result<S3Options> {
        let endpoint = variable("AWS_ENDPOINT_URL_S3")?.or(variable("AWS_ENDPOINT_URL")?);
        let endpoint = endpoint
            .map(|url| url.parse::<BaseUrl>())
            .transpose()
            .map_err(|fault| anyhow!("AWS_ENDPOINT_URL: {fault}"))?;
        if let Some(endpoint) = endpoint.as_ref().filter(|endpoint| endpoint.is_exposed() && !self.insecure_s3_http) {
            bail!("{endpoint} is plain HTTP: use https://, or allow it with CAIRN_INSECURE_S3_HTTP=true");
        }
        let credentials = match (variable("AWS_ACCESS_KEY_ID")?, variable("AWS_SECRET_ACCESS_KEY")?) {
            _ if self.aws_credential_chain => S3Credentials::AwsChain,
            (Some(id), Some(secret)) => {
                S3Credentials::Keys { id, secret, session_token: variable("AWS_SESSION_TOKEN")? }
            }
            _ => bail!(
                "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or CAIRN_AWS_CREDENTIAL_CHAIN=true for a profile or a role"
            ),
        };
        let read = |path: String| std::fs::read(&path).with_context(|| format!("AWS_CA_BUNDLE names {path}"));
        let uses_tls = self.aws_credential_chain || endpoint.as_ref().is_none_or(BaseUrl::is_https);
        Ok(S3Options {
            region: variable("AWS_REGION")?.or(variable("AWS_DEFAULT_REGION")?).unwrap_or_else(|| "us-east-1".into()),
            path_style: self.s3_path_style.unwrap_or(endpoint.is_some()),
            ca_bundle: variable("AWS_CA_BUNDLE")?.filter(|_| uses_tls).map(read).transpose()?,
            unquoted_etags: self.s3_unquoted_etags,
            endpoint,
            credentials,
        })
    }
}
