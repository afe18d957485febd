//! Every token, password and passphrase that any test has seen is looked for in each store and each log, as that
//! store or process is dropped.

use std::{
    collections::BTreeSet,
    io::{Read, Write},
    sync::{Mutex, Once},
};

use cairn_store::Store;
use serde_json::Value;
use tracing_subscriber::{filter::Targets, layer::SubscriberExt, util::SubscriberInitExt};

static SECRETS: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
static HUB_LOG: Mutex<Vec<u8>> = Mutex::new(Vec::new());

pub fn note_secret(secret: &str) {
    // A short one could turn up by chance.
    if secret.len() >= 12 {
        SECRETS.lock().unwrap().insert(secret.into());
    }
}

pub(crate) fn note_secrets_in(value: &Value) {
    for field in ["token", "passphrase", "password", "new_password", "enrolment_token"] {
        value[field].as_str().into_iter().for_each(note_secret);
    }
    // An enrolment's attempt is a secret. An execution's is a shorter id, which the hub stores.
    value["attempt"].as_str().filter(|attempt| attempt.len() >= 32).into_iter().for_each(note_secret);
}

/// The first secret, or anything shaped like one of the hub's tokens, that `text` holds.
pub fn find(text: &str) -> Option<String> {
    let is_in_token = |c: char| c.is_ascii_alphanumeric() || "-_.~".contains(c);
    let shaped = text.match_indices("crn_").find_map(|(at, _)| {
        let word = text[at..].split(|c| !is_in_token(c)).next()?.trim_end_matches('.');
        cairn_protocol::token::Token::new(word).parts().map(|_| word.to_owned())
    });
    let known: Vec<String> =
        SECRETS.lock().unwrap().iter().filter(|known| !known.starts_with("crn_")).cloned().collect();
    shaped.or_else(|| {
        known.into_iter().chain([crate::SECRET, crate::PASSWORD].map(Into::into)).find(|secret| text.contains(secret))
    })
}

/// The names and the unpacked contents of all of a store's objects.
pub fn dump(store: &dyn Store) -> String {
    let mut text = String::new();
    let mut after: Option<String> = None;
    while let Ok(page) = crate::block_on(store.list("", after.as_deref(), 1000)) {
        // Assets are whole programs, too large to search for every secret.
        for entry in page.entries.iter().filter(|entry| !entry.key.starts_with("assets/")) {
            let bytes = crate::block_on(store.get(&entry.key)).unwrap().map(|object| object.bytes).unwrap_or_default();
            let mut unpacked = Vec::new();
            let is_packed = flate2::read::GzDecoder::new(&bytes[..]).read_to_end(&mut unpacked).is_ok();
            text += &format!("{} {}\n", entry.key, String::from_utf8_lossy(if is_packed { &unpacked } else { &bytes }));
        }
        after = page.entries.last().map(|entry| entry.key.clone());
        if !page.more {
            break;
        }
    }
    text
}

pub(crate) fn check(what: &str, text: impl FnOnce() -> String) {
    if !std::thread::panicking() {
        assert_eq!(find(&text()), None, "a secret leaked into {what}");
    }
}

/// Gathers what hubs inside this process log, at every level.
pub(crate) fn capture_hub_log() {
    struct Capture;
    impl Write for Capture {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            HUB_LOG.lock().unwrap().write(bytes)
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let own = Targets::new().with_target("cairn_", tracing::Level::TRACE);
        tracing_subscriber::registry().with(tracing_subscriber::fmt::layer().with_writer(|| Capture)).with(own).init();
    });
}

pub(crate) fn take_hub_log() -> String {
    String::from_utf8_lossy(&std::mem::take(&mut *HUB_LOG.lock().unwrap())).into()
}
