//! An empty store for one test: a directory, a prefix on SeaweedFS, or memory.

use std::{path::PathBuf, process::Command, sync::Arc};

use cairn_store::{DirectoryStore, S3Credentials, S3Options, S3Store, Store};
use tempfile::TempDir;

use crate::{MemoryStore, SECRET, block_on, command, is_lambda_pass, leaks, seaweed};

pub struct Place {
    /// For the test's own files too.
    pub scratch: TempDir,
    kind: Kind,
}

enum Kind {
    Directory,
    Prefix(String),
    Memory(Arc<MemoryStore>),
}

impl Place {
    /// In the pass through Lambda, a bucket.
    pub fn directory() -> Self {
        if is_lambda_pass() {
            return Self::s3();
        }
        Self { scratch: TempDir::new().unwrap(), kind: Kind::Directory }
    }

    /// Tests that use this have `on_s3` in their names, so that a machine without SeaweedFS can skip them.
    pub fn s3() -> Self {
        Self { scratch: TempDir::new().unwrap(), kind: Kind::Prefix(format!("t{:x}/", fastrand::u64(..))) }
    }

    /// Only this process can reach it.
    pub fn memory() -> Self {
        Self { scratch: TempDir::new().unwrap(), kind: Kind::Memory(Arc::default()) }
    }

    pub fn s3_endpoint() -> &'static str {
        &seaweed::ENDPOINT.0
    }

    pub fn path(&self) -> PathBuf {
        assert!(matches!(self.kind, Kind::Directory), "this test needs a directory: name it in scripts/test-lambda.sh");
        self.scratch.path().join("store")
    }

    pub fn read(&self, key: &str) -> Vec<u8> {
        block_on(self.open().get(key)).unwrap().unwrap().bytes
    }

    /// Replaces an object behind the hub's back.
    pub fn overwrite(&self, key: &str, bytes: impl Into<Vec<u8>>) {
        let store = self.open();
        let version = block_on(store.get(key)).unwrap().unwrap().version;
        block_on(store.replace(key, bytes.into(), &version)).unwrap();
    }

    pub fn open(&self) -> Arc<dyn Store> {
        match &self.kind {
            Kind::Prefix(prefix) => open_bucket(Self::s3_endpoint(), prefix),
            Kind::Memory(store) => store.clone(),
            Kind::Directory => Arc::new(DirectoryStore::open(&self.path()).unwrap()),
        }
    }

    /// A command whose environment names this store and its secret.
    pub fn command(&self, program: &str) -> Command {
        let mut command = command(program);
        command.env("CAIRN_SECRET", SECRET).env("HOME", self.scratch.path());
        match &self.kind {
            Kind::Prefix(prefix) => command.envs([
                ("CAIRN_STORE", format!("s3://{}/{prefix}", seaweed::BUCKET).as_str()),
                ("AWS_ENDPOINT_URL", Self::s3_endpoint()),
                ("AWS_ACCESS_KEY_ID", seaweed::KEY_ID),
                ("AWS_SECRET_ACCESS_KEY", seaweed::KEY),
            ]),
            Kind::Memory(_) => panic!("no other process can reach a store in memory"),
            Kind::Directory => command.env("CAIRN_STORE", self.path()),
        };
        command
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        leaks::check("the store", || leaks::dump(&*self.open()));
    }
}

pub(crate) fn open_bucket(endpoint: &str, prefix: &str) -> Arc<dyn Store> {
    let options = S3Options {
        endpoint: Some(endpoint.parse().unwrap()),
        region: "us-east-1".into(),
        path_style: true,
        credentials: S3Credentials::Keys {
            id: seaweed::KEY_ID.into(),
            secret: seaweed::KEY.into(),
            session_token: None,
        },
        ca_bundle: None,
        unquoted_etags: false,
    };
    Arc::new(block_on(S3Store::open(seaweed::BUCKET, prefix, &options)).unwrap())
}
