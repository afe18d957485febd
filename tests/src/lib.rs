//! The harness of the end-to-end tests. Most start from a [`TestHub`].
//!
//! Every server binds loopback, and every process ends with its test.

mod buckets;
mod built;
mod certificates;
mod client;
mod compiler;
mod docker;
mod emulator;
mod home;
mod hub;
mod hub_process;
pub mod leaks;
mod machine;
mod memory;
mod mock;
mod place;
pub mod played_host;
mod process;
pub mod proxmox;
mod records;
mod relay;
pub mod samples;
mod seaweed;
mod spy;
mod ssh_key;
mod terminal;
mod values;
mod world;

use std::{
    io::Write,
    sync::LazyLock,
    time::{Duration, Instant},
};

pub use buckets::{Bucket, MINIO_SETTINGS};
pub use built::{built_agent, built_programs};
pub use certificates::Authority;
pub use client::{Client, Reply};
pub use compiler::{TIME_MACHINE, compile};
pub use docker::{DOCKER_HOST, Images, docker, docker_says};
pub use emulator::{Emulator, is_lambda_pass};
pub use home::{Home, mode, names_in};
pub use hub::{TestHub, events, notice_line, releases::own_target};
pub use hub_process::HubProcess;
pub use machine::Machine;
pub use memory::MemoryStore;
pub use mock::{Mock, MockReply, MockRequest};
pub use place::Place;
pub use played_host::PlayedHost;
pub use process::{Finished, Process, command, free_port, repository, tool};
pub use records::{Made, USER_PASSWORD};
pub use relay::{Answer, Relay};
pub use spy::{Counts, Fault, Op, Spy};
pub use ssh_key::{SshKey, fingerprint_of};
pub use terminal::{Terminal, assert_fails};
pub use values::{DAY, HOUR, NOTHING, id, merged, now, spoiled, text, text_or_empty, utf16, with};
pub use world::{ManualClock, World};

pub const PASSWORD: &str = "the admin's own password";
pub const SECRET: &str = "0123456789abcdef-a-secret-for-tests-only";

static RUNTIME: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    RUNTIME.block_on(future)
}

/// Waits for something that must happen. The limit is only there to end a failed test, and measures nothing.
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
