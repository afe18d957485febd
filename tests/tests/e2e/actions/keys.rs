//! Named secrets. The harness looks for their values in every store and log.

use cairn_core::{automation::action_keys, platform::keyring};
use cairn_hub::start;
use cairn_model::keyring::HubSecret;
use cairn_tests::{TestHub, block_on};
use serde_json::json;

use super::{OTHER_SECRET, PASSWORD, with_played_agent};

#[test]
fn a_key_is_made_read_changed_and_deleted_and_each_step_is_audited() {
    let TestHub { world, admin, .. } = &with_played_agent();
    assert!(!admin.get("/keys").text.contains("value"));
    assert_eq!(admin.column("/keys", "name"), ["db", "other"]);
    admin.post("/keys", json!({"name": "DB", "value": "x"})).refused(409, "already_exists");
    for bad in [
        json!({"name": "../a", "value": "x"}),
        json!({"name": "a", "value": ""}),
        json!({"name": "a", "value": "x".repeat(8193)}),
    ] {
        admin.post("/keys", bad).refused(400, "invalid_request");
    }

    world.advance(1);
    admin.patch("/keys/db", json!({"description": "For backups"})).expect(200);
    world.advance(1);
    assert_eq!(admin.get("/keys/Db").expect(200)["value"], PASSWORD);
    world.advance(1);
    assert_eq!(admin.patch("/keys/db", json!({"value": "two\nlines"})).expect(200)["description"], "For backups");
    world.advance(1);
    assert_eq!(admin.get("/keys/db").expect(200)["value"], "two\nlines");
    world.advance(1);
    admin.delete("/keys/db").expect(204);
    admin.get("/keys/db").refused(404, "not_found");
    assert_eq!(admin.column("/keys", "name"), ["other"]);
    let steps = ["key.delete", "key.read", "key.update", "key.read", "key.update", "key.create"];
    assert_eq!(admin.column("/audit?target=db", "action"), steps);
    admin.post("/keys", json!({"name": "db", "value": "again"})).expect(201);
}

#[test]
fn no_value_leaves_unless_its_read_is_on_record() {
    let TestHub { world, admin, .. } = &with_played_agent();
    let _died = world.store.die_at_write(0, cairn_tests::Fault::Fail);
    admin.get("/keys/db").refused(503, "store_unavailable");
    world.store.heal();
}

#[test]
fn a_value_cannot_be_moved_to_another_key_in_the_store() {
    let TestHub { world, admin, .. } = &with_played_agent();
    let other = block_on(world.hub.records.store().get("keys/other.json")).unwrap().unwrap();
    let other = std::str::from_utf8(&other.bytes).unwrap();
    for forged in [other.to_owned(), other.replace("\"other\"", "\"db\"")] {
        world.rewrite("keys/db.json", |_| forged);
        admin.get("/keys/db").refused(503, "store_corrupt");
    }
}

#[test]
fn keys_survive_a_change_of_the_hubs_secret() {
    let TestHub { world, .. } = &with_played_agent();
    let secret: HubSecret = "the next secret, which is long enough".parse().unwrap();
    let values = block_on(async {
        keyring::add_secret(&world.hub, &secret).await.unwrap();
        keyring::retire_other_secrets(&world.hub, &secret, false).await.unwrap();
        let (clock, entropy) = (world.hub.clock.clone(), world.hub.entropy.clone());
        let hub = start::open(world.place.open(), &secret, Default::default(), clock, entropy).await;
        action_keys::values(&hub.unwrap(), &["other".parse().unwrap()]).await.unwrap()
    });
    assert_eq!(values, [OTHER_SECRET]);
}
