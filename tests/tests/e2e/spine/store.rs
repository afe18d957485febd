//! One conformance suite, for the directory and for a real S3 server.

use std::sync::Arc;

use cairn_hub::{
    ambient::System,
    store::{Edit, Key, Records, Store, StoreError, StoreResult, probe::prove_conditions},
};
use cairn_tests::{Place, block_on};
use futures_util::future::join_all;

macro_rules! on_each_store {
    ($($case:ident),*) => {
        mod on_a_directory {
            $(#[test] fn $case() { super::run(super::Place::directory(), super::$case) })*
        }
        mod on_s3 {
            $(#[test] fn $case() { super::run(super::Place::s3(), super::$case) })*
        }
    };
}

on_each_store!(
    conditions_hold,
    deleting_is_idempotent_and_frees_the_key,
    listings_page_in_order_within_their_prefix,
    a_stamp_changes_with_its_object,
    keys_cannot_leave_the_store,
    one_racing_create_wins,
    racing_updates_lose_nothing
);

/// Each racer gets a handle of its own, as a process would.
fn run<F: Future<Output = ()>>(place: Place, case: fn(Vec<Arc<dyn Store>>) -> F) {
    block_on(case((0..12).map(|_| place.open()).collect()));
}

async fn conditions_hold(stores: Vec<Arc<dyn Store>>) {
    let store = &stores[0];
    let every_byte: Vec<u8> = (0..=255).collect();
    assert!(store.get("a/b~c.json").await.unwrap().is_none());
    let first = store.create("a/b~c.json", every_byte.clone()).await.unwrap();
    assert!(matches!(store.create("a/b~c.json", vec![1]).await, Err(StoreError::Conflict)));
    let read = stores[1].get("a/b~c.json").await.unwrap().unwrap();
    assert_eq!((read.bytes, &read.version), (every_byte, &first));

    store.replace("a/b~c.json", vec![], &first).await.unwrap();
    assert!(matches!(store.replace("a/b~c.json", vec![2], &first).await, Err(StoreError::Conflict)));
    assert!(matches!(store.replace("absent", vec![2], &first).await, Err(StoreError::Conflict)));
    assert!(store.get("a/b~c.json").await.unwrap().unwrap().bytes.is_empty());
    assert!(store.get("absent").await.unwrap().is_none());

    prove_conditions(&**store, &System).await.unwrap();
    assert!(store.list("probe/", None, 10).await.unwrap().entries.is_empty());
}

async fn deleting_is_idempotent_and_frees_the_key(stores: Vec<Arc<dyn Store>>) {
    let store = &stores[0];
    let version = store.create("gone", vec![1]).await.unwrap();
    store.delete("gone").await.unwrap();
    store.delete("gone").await.unwrap();
    assert!(matches!(store.replace("gone", vec![2], &version).await, Err(StoreError::Conflict)));
    store.create("gone", vec![3]).await.unwrap();
}

async fn listings_page_in_order_within_their_prefix(stores: Vec<Arc<dyn Store>>) {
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

async fn a_stamp_changes_with_its_object(stores: Vec<Arc<dyn Store>>) {
    let stamp = async || stores[1].list("s/", None, 1).await.unwrap().entries.remove(0).stamp;
    let version = stores[0].create("s/a", vec![1]).await.unwrap();
    let before = stamp().await;
    assert_eq!(stamp().await, before);
    stores[0].replace("s/a", vec![2], &version).await.unwrap();
    assert_ne!(stamp().await, before);
}

async fn keys_cannot_leave_the_store(stores: Vec<Arc<dyn Store>>) {
    for key in ["../outside", "/outside", "a/../../b", "a//b", ".work/00.lock", "a\\b", ""] {
        assert!(matches!(stores[0].create(key, vec![1]).await, Err(StoreError::Refused(_))), "{key}");
        assert!(matches!(stores[0].get(key).await, Err(StoreError::Refused(_))), "{key}");
    }
}

async fn one_racing_create_wins(stores: Vec<Arc<dyn Store>>) {
    for round in 0..10 {
        let key = format!("race/{round}");
        let outcomes = join_all(stores.iter().zip(0..).map(|(store, racer)| store.create(&key, vec![racer]))).await;
        let winners: Vec<u8> =
            outcomes.iter().zip(0..).filter(|(outcome, _)| outcome.is_ok()).map(|(_, racer)| racer).collect();
        assert_eq!(stores[0].get(&key).await.unwrap().unwrap().bytes, winners);
    }
}

async fn racing_updates_lose_nothing(stores: Vec<Arc<dyn Store>>) {
    let key = Key::<u32>::new("counter.json");
    let count_five = async |store: &Arc<dyn Store>| {
        let records = Records::new(store.clone(), Arc::new(System));
        let increment = |count: Option<u32>| StoreResult::Ok(Edit::write(count.unwrap_or(0) + 1, count.unwrap_or(0)));
        let mut seen = Vec::new();
        while seen.len() < 5 {
            match records.update(&key, increment).await {
                // On a busy machine a writer can lose every race until its deadline, and has then written nothing.
                Err(error) if error.to_string().contains("too many writers") => {}
                outcome => seen.push(outcome.unwrap()),
            }
        }
        seen
    };
    let mut seen = join_all(stores.iter().map(count_five)).await.concat();
    seen.sort_unstable();
    assert_eq!(seen, (0..60).collect::<Vec<_>>());
}
