//! Uploads, assets and releases.

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_core::{
    control::updates::{MAX_RANGE_BYTES, PART_BYTES},
    platform::hub::HubOptions,
};
use cairn_protocol::digest::sha256;
use cairn_tests::{Client, Place, Reply, TestHub, World};
use serde_json::{Value, json};

const PART: usize = PART_BYTES as usize;

fn noise(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    bytes
}

fn begin(admin: &Client, bytes: &[u8]) -> String {
    let new = json!({"name": "file", "sha256": sha256(bytes), "size_bytes": bytes.len()});
    format!("/uploads/{}", admin.post("/uploads", new).expect(201)["id"].as_str().unwrap())
}

fn send(admin: &Client, upload: &str, offset: usize, part: &[u8]) -> Reply {
    admin.put(&format!("{upload}/parts"), json!({"offset": offset, "data": BASE64_STANDARD.encode(part)}))
}

fn finish(admin: &Client, upload: &str) -> Reply {
    admin.post(&format!("{upload}/finish"), json!({}))
}

fn upload(admin: &Client, bytes: &[u8]) -> Value {
    let upload = begin(admin, bytes);
    for (index, part) in bytes.chunks(PART).enumerate().rev() {
        send(admin, &upload, index * PART, part).expect(204);
    }
    finish(admin, &upload).expect(201)
}

/// Uploads a file that is larger than one range, and reads it back with a host's token.
pub fn check_round_trip(admin: &Client, is_emulated: bool) {
    let (most, token) = (MAX_RANGE_BYTES as usize, admin.add_host("downloader"));
    let bytes = noise(most + 7);
    assert_eq!(upload(admin, &bytes)["sha256"], sha256(&bytes));
    // cargo-lambda's emulator can stall on an answer of megabytes.
    let first = if is_emulated { ("length=32768".into(), 0..32768) } else { (String::new(), 0..most) };
    for (query, range) in [
        first,
        (format!("offset={most}"), most..most + 7),
        (format!("offset={}&length=2", PART - 1), PART - 1..PART + 1),
        (format!("offset={}", u64::MAX), 0..0),
    ] {
        let request = ureq::get(format!("{}/api/v1/assets/{}/content?{query}", admin.url, sha256(&bytes)));
        let request = request.header("authorization", format!("Bearer {token}")).config().proxy(None);
        let request = request.timeout_global(Some(std::time::Duration::from_secs(90))).build();
        assert!(request.call().unwrap().into_body().read_to_vec().unwrap() == bytes[range], "{query}");
    }
}

#[test]
fn a_file_goes_up_in_parts_and_comes_down_in_ranges_on_s3() {
    let world = World::on(Place::s3(), HubOptions::default());
    let admin = world.admin();
    check_round_trip(&admin, cairn_tests::is_lambda_pass());
    let path = format!("/assets/{}", admin.column("/assets", "sha256")[0]);
    admin.get(&format!("{path}/content?length={}", MAX_RANGE_BYTES + 1)).refused(400, "invalid_request");
    admin.delete(&path).expect(204);
    admin.get(&format!("{path}/content")).expect(404);
    assert_eq!(world.keys("assets/"), [""; 0]);
}

#[test]
fn only_a_whole_file_with_its_digest_becomes_an_asset() {
    let (world, bytes) = (World::default(), noise(PART + 3));
    let admin = world.admin();
    let (first, last) = bytes.split_at(PART);
    let spoilt = begin(&admin, &bytes);
    assert!(send(&admin, &spoilt, 1, last).refused(400, "invalid_request").contains("multiple of"));
    assert!(send(&admin, &spoilt, 0, last).refused(400, "invalid_request").contains("must have"));
    send(&admin, &spoilt, PART, b"bad").expect(204);
    send(&admin, &spoilt, PART, b"bad").expect(204);
    send(&admin, &spoilt, PART, last).refused(409, "part_differs");
    assert!(finish(&admin, &spoilt).refused(409, "part_missing").contains("offset 0"));
    send(&admin, &spoilt, 0, first).expect(204);
    finish(&admin, &spoilt).refused(409, "digest_mismatch");
    admin.get(&format!("/assets/{}/content", sha256(&bytes))).expect(404);

    let good = begin(&admin, b"good");
    send(&admin, &good, 0, b"good").expect(204);
    assert_eq!(finish(&admin, &good).expect(201), finish(&admin, &good).expect(201));
    assert_eq!(admin.column("/audit?action=asset", "action"), ["asset.upload"]);
}

#[test]
fn the_sweep_deletes_the_parts_of_an_upload_that_was_given_up_and_no_others() {
    let TestHub { world, admin, .. } = TestHub::default();
    upload(&admin, b"kept");
    let abandoned = begin(&admin, b"abandoned");
    send(&admin, &abandoned, 0, b"abandoned").expect(204);
    for (hours, parts) in [(5, 2), (1, 1)] {
        world.live_through(hours * 3600);
        world.sweep();
        assert_eq!(world.keys("assets/").len(), parts);
    }
    finish(&admin, &abandoned).expect(404);
    assert_eq!(admin.get(&format!("/assets/{}/content", sha256(b"kept"))).text, "kept");
}

#[test]
fn a_release_needs_its_binaries_gathers_signatures_and_never_changes() {
    let hub = TestHub::for_agents();
    let (admin, release) = (&hub.admin, hub.sign_release("2.0.0", "a-b", b"two", "ann"));
    admin.post("/releases", release.clone()).refused(409, "asset_missing");
    let said = hub.terminal().run("releases publish 2.0.0.json ann.pub").failed();
    assert!(said.contains("lists no file with its digest") && admin.items("/assets").is_empty(), "{said}");
    hub.cairn("assets upload 2.0.0.bin");

    let altered = release["manifest"].as_str().unwrap().replace("2.0.0", "3.0.0");
    admin.post("/releases", json!({"manifest": altered, "signatures": release["signatures"]})).expect(400);
    admin.post("/releases", json!({"manifest": release["manifest"]})).expect(201);
    admin.post("/version-targets", json!({"version": "2.0.0", "tag": "a"})).refused(409, "release_unsigned");
    hub.cairn("releases publish 2.0.0.json");
    let signed_twice = hub.sign_release("2.0.0", "a-b", b"two", "bob");
    hub.cairn("releases publish 2.0.0.json");
    assert_eq!(admin.get("/releases/2.0.0").expect(200), signed_twice);
    assert_eq!(hub.cairn("releases").matches("SHA256:").count(), 2);

    let other = release["manifest"].as_str().unwrap().replace("a-b", "a-c");
    admin.post("/releases", json!({"manifest": other})).refused(409, "release_exists");
}

#[test]
fn nothing_that_is_in_use_can_be_deleted() {
    let hub = TestHub::for_agents();
    ["2.0.0", "10.0.0"].iter().for_each(|version| hub.release(version, b"the same", "ann"));
    assert_eq!(hub.admin.column("/releases", "version"), ["10.0.0", "2.0.0"]);
    hub.cairn("updates trigger 2.0.0 --tag db --allow-unmatched");
    hub.admin.delete("/releases/2.0.0").refused(409, "release_in_use");
    hub.cairn("updates clear --tag db");
    hub.cairn("releases delete 2.0.0 --yes");
    hub.admin.delete(&format!("/assets/{}", sha256(b"the same"))).refused(409, "asset_in_use");
    assert!(hub.cairn("assets").contains(&sha256(b"the same")));
    hub.cairn("releases delete 10.0.0 --yes");
    assert!(hub.admin.items("/assets").is_empty() && hub.world.keys("assets/").is_empty());
}
