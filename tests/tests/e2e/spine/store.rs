//! One conformance suite: for the directory, memory, three S3 servers, and through a relay that plays other stores.

use std::{collections::BTreeSet, sync::Arc};

use cairn_store::{
    Edit, ObjectKey, Records, RetryingStore, Store, StoreError, StoreResult, ambient::System, probe::prove_conditions,
};
use cairn_tests::{Bucket, MemoryStore, Place, Relay, block_on};
use futures_util::future::join_all;

use super::quirks;

macro_rules! suite {
    ($($name:ident: $run:expr;)*) => {$(
        mod $name {
            use super::*;
            suite!(
                $run,
                conditions_hold,
                deleting_is_idempotent_and_frees_the_key,
                listings_page_in_order_within_their_prefix,
                paging_through_folders_meets_each_key_once,
                a_stamp_changes_with_its_object,
                keys_cannot_leave_the_store,
                one_racing_create_wins,
                racing_updates_lose_nothing
            );
        }
    )*};
    ($run:expr, $($case:ident),*) => {
        $(#[test] fn $case() { $run.run(super::$case) })*
    };
}

suite! {
    on_a_directory: Subject::directory();
    in_memory: Subject::memory();
    on_s3: Subject::of(Bucket::on_seaweed());
    on_minio: Subject { writes_absent_keys: true, ..Subject::of(Bucket::on_minio()) };
    on_moto: Subject::of(Bucket::on_moto());
    on_s3_as_aws_and_later_minio: Subject::behind(quirks::absent_is_404_and_deletes_ignore_conditions());
    on_s3_that_is_busy: Subject { is_busy: true, ..Subject::behind(quirks::refusing_in_turn()) };
}

struct Subject {
    open: Box<dyn Fn() -> Arc<dyn Store>>,
    writes_absent_keys: bool,
    is_busy: bool,
}

struct Handles {
    /// One for each racer, as processes would have. On a busy store they ask again, as the hub's callers do.
    stores: Vec<Arc<dyn Store>>,
    /// These never ask again.
    bare: Vec<Arc<dyn Store>>,
    writes_absent_keys: bool,
}

impl Subject {
    fn new(open: impl Fn() -> Arc<dyn Store> + 'static) -> Self {
        Self { open: Box::new(open), writes_absent_keys: false, is_busy: false }
    }

    fn directory() -> Self {
        let place = Place::directory();
        Self::new(move || place.open())
    }

    fn memory() -> Self {
        let store = Arc::new(MemoryStore::default());
        Self::new(move || store.clone())
    }

    fn of(bucket: Bucket) -> Self {
        Self::new(move || bucket.open())
    }

    fn behind(relay: Relay) -> Self {
        let bucket = Bucket::at(&relay.url);
        Self::new(move || {
            let _kept = &relay;
            bucket.open()
        })
    }

    fn run<F: Future<Output = ()>>(self, case: fn(Handles) -> F) {
        let bare: Vec<_> = (0..12).map(|_| (self.open)()).collect();
        let pauses = vec![std::time::Duration::ZERO; if self.is_busy { 20 } else { 0 }];
        let patient = |store: &Arc<dyn Store>| Arc::new(RetryingStore::new(store.clone(), &pauses)) as Arc<dyn Store>;
        let stores = bare.iter().map(patient).collect();
        block_on(case(Handles { stores, bare, writes_absent_keys: self.writes_absent_keys }));
    }
}

async fn conditions_hold(Handles { stores, writes_absent_keys, .. }: Handles) {
    let store = &stores[0];
    let every_byte: Vec<u8> = (0..=255).collect();
    assert!(store.get("a/b~c.json").await.unwrap().is_none());
    let first = store.create("a/b~c.json", every_byte.clone()).await.unwrap();
    assert!(matches!(store.create("a/b~c.json", vec![1]).await, Err(StoreError::Conflict)));
    let read = stores[1].get("a/b~c.json").await.unwrap().unwrap();
    assert_eq!((read.bytes, &read.version), (every_byte, &first));

    store.replace("a/b~c.json", vec![], &first).await.unwrap();
    assert!(matches!(store.replace("a/b~c.json", vec![2], &first).await, Err(StoreError::Conflict)));
    assert!(store.get("a/b~c.json").await.unwrap().unwrap().bytes.is_empty());

    assert_eq!(prove_conditions(&**store, &System).await.unwrap().writes_absent_keys, writes_absent_keys);
    assert!(store.list("probe/", None, 10).await.unwrap().entries.is_empty());
}

async fn deleting_is_idempotent_and_frees_the_key(Handles { stores, writes_absent_keys, .. }: Handles) {
    let store = &stores[0];
    let version = store.create("gone", vec![1]).await.unwrap();
    store.delete("gone").await.unwrap();
    store.delete("gone").await.unwrap();
    store.create("gone", vec![3]).await.unwrap();
    assert!(matches!(store.replace("gone", vec![2], &version).await, Err(StoreError::Conflict)));

    // Even a store that takes such a write lets only one of them through.
    let late =
        join_all(stores.iter().zip(4..).map(|(store, racer)| store.replace("absent", vec![racer], &version))).await;
    assert!(late.iter().all(|write| matches!(write, Ok(_) | Err(StoreError::Conflict))), "{late:?}");
    assert_eq!(late.iter().flatten().count(), usize::from(writes_absent_keys));
    assert_eq!(store.get("absent").await.unwrap().is_some(), writes_absent_keys);
}

async fn listings_page_in_order_within_their_prefix(Handles { stores, .. }: Handles) {
    let store = &stores[0];
    let wanted = ["l/a-1.json", "l/a.json", "l/a0.json", "l/a_.json", "l/a~b.json", "l/b.json", "l/c.json"];
    for key in wanted.iter().rev().chain(&["k/a.json", "l2/a.json", "m"]) {
        store.create(key, vec![1]).await.unwrap();
    }
    let list = async |prefix, after, limit| {
        let page = store.list(prefix, after, limit).await.unwrap();
        (page.entries.into_iter().map(|entry| entry.key).collect::<Vec<_>>(), page.more)
    };
    let keys = |range: std::ops::Range<usize>| wanted[range].iter().map(|key| key.to_string()).collect::<Vec<_>>();
    assert_eq!(list("l/", None, 3).await, (keys(0..3), true));
    assert_eq!(list("l/", Some(wanted[2]), 3).await, (keys(3..6), true));
    assert_eq!(list("l/", Some(wanted[5]), 3).await, (keys(6..7), false));
    assert_eq!(list("l/", Some("l/aa"), 10).await, (keys(4..7), false));
    assert_eq!(list("l/a~", None, 10).await, (keys(4..5), false));
    assert_eq!(list("nothing/", None, 10).await, (vec![], false));
    assert_eq!(list("", None, 100).await.0.len(), 10);
}

/// Stores disagree on the order of these, and a copy of a whole store must still miss none.
async fn paging_through_folders_meets_each_key_once(Handles { stores, .. }: Handles) {
    let wanted =
        ["h.json", "h/a-2/x", "h/a-2/y", "h/a.b/x", "h/a/x", "h/a/y", "h/a0/x", "h/a~b/x", "h-2/x", "i/j/k/x", "z"];
    for key in wanted {
        stores[0].create(key, vec![1]).await.unwrap();
    }
    for limit in 1..=6 {
        let (mut met, mut page) = (Vec::new(), stores[0].list("", None, limit).await.unwrap());
        loop {
            met.extend(page.entries.iter().map(|entry| entry.key.clone()));
            if !page.more || met.len() > wanted.len() {
                break;
            }
            page = stores[0].list_on("", &page, limit).await.unwrap();
        }
        assert_eq!(met.iter().map(String::as_str).collect::<BTreeSet<_>>(), wanted.into(), "{limit} a page: {met:?}");
        assert_eq!(met.len(), wanted.len(), "{limit} a page: {met:?}");
    }
}

async fn a_stamp_changes_with_its_object(Handles { stores, .. }: Handles) {
    let stamp = async || stores[1].list("s/", None, 1).await.unwrap().entries.remove(0).stamp;
    let version = stores[0].create("s/a", vec![1]).await.unwrap();
    let before = stamp().await;
    assert_eq!(stamp().await, before);
    stores[0].replace("s/a", vec![2], &version).await.unwrap();
    assert_ne!(stamp().await, before);
}

async fn keys_cannot_leave_the_store(Handles { stores, .. }: Handles) {
    for key in ["../outside", "/outside", "a/../../b", "a//b", ".work/00.lock", "a\\b", ""] {
        assert!(matches!(stores[0].create(key, vec![1]).await, Err(StoreError::Refused(_))), "{key}");
        assert!(matches!(stores[0].get(key).await, Err(StoreError::Refused(_))), "{key}");
    }
}

async fn one_racing_create_wins(Handles { stores, .. }: Handles) {
    for round in 0..10 {
        let key = format!("race/{round}");
        let outcomes = join_all(stores.iter().zip(0..).map(|(store, racer)| store.create(&key, vec![racer]))).await;
        let [winner] = stores[0].get(&key).await.unwrap().unwrap().bytes[..] else { panic!("two writes were mixed") };
        for (outcome, racer) in outcomes.iter().zip(0..) {
            let was_answered = !outcome.as_ref().is_err_and(StoreError::is_transient);
            assert!(!was_answered || outcome.is_ok() == (racer == winner), "{winner} won: {outcomes:?}");
        }
    }
}

/// Each update appends a mark of its own, and is told its place. On a loaded machine a real store fails a request now
/// and then, and such an update may have landed, but only once.
async fn racing_updates_lose_nothing(Handles { bare: stores, .. }: Handles) {
    const MOST_TRIES: usize = 100;
    let key = ObjectKey::<Vec<usize>>::new("marks.json");
    let append_five = async |(racer, store): (usize, &Arc<dyn Store>)| {
        let (records, mut placed, mut failures) = (Records::new(store.clone(), Arc::new(System)), vec![], vec![]);
        for mark in (0..MOST_TRIES).map(|nth| racer * MOST_TRIES + nth) {
            let append = |marks: Option<Vec<usize>>| {
                let marks = marks.unwrap_or_default();
                StoreResult::Ok(Edit::write([&marks[..], &[mark]].concat(), marks.len()))
            };
            match records.update(&key, append).await {
                Err(error) if error.is_transient() => failures.push(error.to_string()),
                outcome => placed.push((outcome.unwrap(), mark)),
            }
            if placed.len() == 5 {
                return placed;
            }
        }
        panic!("the store kept failing: {failures:?}");
    };
    let placed = join_all(stores.iter().enumerate().map(append_five)).await.concat();
    let reader = RetryingStore::new(stores[0].clone(), &[std::time::Duration::ZERO; 5]);
    let marks = Records::new(Arc::new(reader), Arc::new(System)).read(&key).await.unwrap().unwrap();
    assert!(placed.iter().all(|(place, mark)| marks.get(*place) == Some(mark)), "{placed:?} are not in {marks:?}");
    assert_eq!(BTreeSet::from_iter(&marks).len(), marks.len(), "{marks:?}");
}
