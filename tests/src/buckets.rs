//! An empty prefix on any of the S3 servers that run here. MinIO and moto are started at their first use.

use std::{
    process::{Child, Command, Stdio},
    sync::{Arc, LazyLock},
};

use cairn_store::Store;

use crate::{
    Place, block_on, eventually, free_port, place,
    process::outside_command,
    repository,
    seaweed::{BUCKET, KEY, KEY_ID},
    tool,
};

/// Runs its arguments in a scratch directory, until this process closes their standard input.
const WATCHED: &str = r#"scratch=$(mktemp -d) && cd "$scratch" && mkdir -p "data/$BUCKET" || exit
exec 3<&0; HOME=$scratch "$@" >log 2>&1 & server=$!
{ read -r _ <&3; kill -9 $server; } 2>/dev/null &
wait $server 2>/dev/null; [ $? = 137 ] || tail -n 5 log >&2; rm -rf "$scratch""#;

/// Its keys, and no call to anywhere.
pub const MINIO_SETTINGS: [(&str, &str); 5] = [
    ("MINIO_ROOT_USER", KEY_ID),
    ("MINIO_ROOT_PASSWORD", KEY),
    ("MINIO_UPDATE", "off"),
    ("MINIO_CALLHOME_ENABLE", "off"),
    ("MINIO_BROWSER", "off"),
];

static MINIO: LazyLock<(String, Child)> = LazyLock::new(|| {
    start("MinIO", |shell, port| {
        shell.arg(tool("minio")).args(["server", "data", "--address", &format!("127.0.0.1:{port}")]);
        shell.envs(MINIO_SETTINGS);
    })
});

static MOTO: LazyLock<(String, Child)> = LazyLock::new(|| {
    start("moto", |shell, port| {
        let script = repository().join("tests/python/serve_moto.py");
        shell.arg(tool("python")).arg(script).args([&port.to_string(), BUCKET]);
    })
});

fn start(name: &str, server: impl FnOnce(&mut Command, u16)) -> (String, Child) {
    let (port, mut shell) = (free_port(), outside_command("sh"));
    server(shell.args(["-c", WATCHED, "sh"]).env("BUCKET", BUCKET), port);
    let mut child = shell.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let endpoint = format!("http://127.0.0.1:{port}");
    let store = place::open_bucket(&endpoint, "ready/");
    eventually(name, || {
        assert!(child.try_wait().unwrap().is_none(), "{name} did not start");
        block_on(store.create(&fastrand::u64(..).to_string(), vec![1])).ok()
    });
    (endpoint, child)
}

#[derive(Clone)]
pub struct Bucket {
    pub endpoint: String,
    prefix: String,
}

impl Bucket {
    /// For tests with `on_s3` in their names.
    pub fn on_seaweed() -> Self {
        Self::at(Place::s3_endpoint())
    }

    /// For tests with `on_minio` in their names.
    pub fn on_minio() -> Self {
        Self::at(&MINIO.0)
    }

    /// For tests with `on_moto` in their names.
    pub fn on_moto() -> Self {
        Self::at(&MOTO.0)
    }

    pub fn at(endpoint: &str) -> Self {
        Self { endpoint: endpoint.into(), prefix: format!("t{:x}/", fastrand::u64(..)) }
    }

    pub fn location(&self) -> String {
        format!("s3://{BUCKET}/{}", self.prefix)
    }

    pub fn open(&self) -> Arc<dyn Store> {
        place::open_bucket(&self.endpoint, &self.prefix)
    }

    /// Makes this the command's store.
    pub fn give_to<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.env("CAIRN_STORE", self.location()).env("AWS_ENDPOINT_URL", &self.endpoint);
        command.envs([("AWS_ACCESS_KEY_ID", KEY_ID), ("AWS_SECRET_ACCESS_KEY", KEY)])
    }
}
