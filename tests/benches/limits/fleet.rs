//! Many hosts in a store. A few are made by the real API, and the rest are copies of their objects.

use std::{fs, mem, sync::Arc};

use cairn_core::platform::hub::HubOptions;
use cairn_store::{
    Store, StoreError, Version,
    ambient::{Clock, System},
};
use cairn_tests::{Client, Place, World, block_on};
use futures_util::{StreamExt, stream};
use serde_json::json;

use crate::{effort::Effort, reporter::Reporter};

pub const HOSTS: usize = 10_000;
const ORIGINALS: usize = 56;
const WRITES_AT_ONCE: usize = 16;

pub struct Fleet {
    world: World,
    /// The world's store, past its spy.
    pub store: Arc<dyn Store>,
    originals: Vec<Original>,
    /// Of the copies' heads, as they were last written here.
    versions: Vec<Option<Version>>,
}

struct Original {
    reporter: Reporter,
    client: Client,
}

pub fn name(number: usize) -> String {
    format!("node-{number:05}")
}

impl Fleet {
    pub fn fill(place: Place, hosts: usize) -> Self {
        let world = World::on(place, HubOptions::default());
        world.set_time(System.now());
        let (admin, store) = (world.admin(), world.place.open());
        let original = |number| {
            let created = admin.post("/hosts", json!({"name": name(number), "tags": ["production", "web"]}));
            let mut original = Original {
                reporter: Reporter::new(&name(number), world.now()),
                client: admin.as_holder_of(&created.expect(201)),
            };
            // From two minutes' worth to nearly an hour's.
            let first = original.reporter.next_report(4 + 4 * number as u64, world.now());
            original.client.post("/host-report", first).expect(200);
            original
        };
        let originals = (0..ORIGINALS).map(original).collect();
        let mut fleet = Self { world, store, originals, versions: vec![None; hosts - ORIGINALS] };

        let record = |number| format!("hosts/default~{}.json", name(number));
        fleet.copy(record, &fleet.versions, |bytes, from, to| {
            str::from_utf8(bytes).unwrap().replace(&name(from), &name(to)).into_bytes()
        });
        fleet.report();
        // Creating the originals made a shard.
        fleet.world.keys("fleet/").iter().for_each(|key| block_on(fleet.store.delete(key)).unwrap());
        fleet
    }

    /// With its clock set to the real time, which the real programs go by.
    pub fn world(&self) -> &World {
        self.world.set_time(System.now());
        &self.world
    }

    /// Changes every head, as a minute of reports does. Answers with what each of the real reports took.
    pub fn report(&mut self) -> Vec<Effort> {
        let now = self.world().now();
        let report = |original: &mut Original| {
            let report = original.reporter.next_report(4, now);
            Effort::of(&self.world, || original.client.post("/host-report", report).expect(200))
        };
        let efforts = self.originals.iter_mut().map(report).collect();
        let head = |number| format!("heads/default~{}.json.gz", name(number));
        self.versions = self.copy(head, &self.versions, |bytes, _, _| bytes.to_vec());
        efforts
    }

    fn copy(
        &self,
        key: impl Fn(usize) -> String,
        versions: &[Option<Version>],
        rename: impl Fn(&[u8], usize, usize) -> Vec<u8>,
    ) -> Vec<Option<Version>> {
        let read = |number| block_on(self.store.get(&key(number))).unwrap().unwrap().bytes;
        let originals: Vec<Vec<u8>> = (0..ORIGINALS).map(read).collect();
        let write = |(number, version): (usize, &Option<Version>)| {
            let bytes = rename(&originals[number % ORIGINALS], number % ORIGINALS, number);
            overwrite(&*self.store, key(number), bytes, version.clone())
        };
        block_on(stream::iter((ORIGINALS..).zip(versions)).map(write).buffered(WRITES_AT_ONCE).map(Some).collect())
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        leave_unsearched(&self.world);
    }
}

/// Keeps the place from searching the whole bucket for leaks, which would take longer than the benchmark.
pub fn leave_unsearched(world: &World) {
    let _ = fs::remove_dir_all(world.place.scratch.path());
    mem::forget(world.place.clone());
}

/// A right guess at the object's version saves a read.
pub async fn overwrite(store: &dyn Store, key: String, bytes: Vec<u8>, mut version: Option<Version>) -> Version {
    loop {
        let written = match &version {
            Some(version) => store.replace(&key, bytes.clone(), version).await,
            None => store.create(&key, bytes.clone()).await,
        };
        match written {
            Err(StoreError::Conflict) => version = store.get(&key).await.unwrap().map(|object| object.version),
            other => return other.unwrap(),
        }
    }
}
