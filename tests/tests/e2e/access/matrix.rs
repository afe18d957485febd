//! Every route with every kind of credential.

use cairn_core::routes::{self, Route};
use cairn_tests::{Client, Reply, World};

use super::{
    cast::Cast,
    permissions::{PUBLIC, TABLE, Who},
};

pub fn name_of(route: &Route) -> String {
    format!("{} {}", route.method, route.path.trim_start_matches("/api/v1"))
}

/// With an id that names nothing and an empty body, so that an allowed call changes next to nothing.
fn call(client: &Client, route: &Route) -> Reply {
    let path: Vec<&str> = route.path.split('/').map(|part| if part.starts_with('{') { "0" } else { part }).collect();
    client.with_header("content-type", "application/json").send(route.method.as_str(), &path.join("/"), b"{}")
}

#[track_caller]
fn assert_admitted(reply: &Reply, case: &str) {
    let is_admitted = matches!(reply.status, 200..300 | 400 | 404 | 409) && !reply.text.contains("no such route");
    assert!(is_admitted, "{case}: {} {}", reply.status, reply.text);
}

#[track_caller]
fn assert_refused(reply: &Reply, status: u16, code: &str, case: &str) {
    let is_refused = reply.status == status && reply.text.contains(&format!(r#""code":"{code}""#));
    assert!(is_refused, "{case} should get {status} {code}: {} {}", reply.status, reply.text);
}

#[test]
fn the_table_has_each_route_once_and_nothing_else() {
    let served: Vec<String> = routes::all().iter().map(name_of).collect();
    let listed: Vec<&str> = TABLE.iter().map(|(name, _)| *name).chain(PUBLIC.iter().copied()).collect();
    let missing: Vec<_> = served.iter().filter(|name| !listed.contains(&name.as_str())).collect();
    assert!(missing.is_empty(), "add these to permissions.rs: {missing:#?}");
    assert_eq!(listed.len(), served.len(), "permissions.rs repeats a route, or has one that is gone");
}

#[test]
fn public_routes_need_no_credential() {
    let world = World::default();
    for route in routes::all().iter().filter(|route| PUBLIC.contains(&name_of(route).as_str())) {
        assert_admitted(&call(&world.guest, route), &name_of(route));
    }
}

#[test]
fn every_route_admits_exactly_those_in_the_table() {
    let world = World::default();
    let cast = Cast::of(&world);
    let mut routes = routes::all();
    routes.retain(|route| !PUBLIC.contains(&name_of(route).as_str()));
    routes.sort_by_key(|route| name_of(route) == "POST /logout");
    // A token's first use is written down, whatever comes of it.
    let anyone: Vec<_> = cast.valid.iter().filter(|(holder, _)| holder != "guest").collect();
    anyone.iter().for_each(|(_, client)| drop(client.get("/self").expect(200)));

    for route in &routes {
        let name = name_of(route);
        for (holder, client, code) in &cast.invalid {
            let reply = call(client, route);
            assert_refused(&reply, 401, code, &format!("{name} with {holder}"));
            assert_eq!(reply.header("www-authenticate"), "Bearer");
        }
        let row = TABLE.iter().find(|(listed, _)| *listed == name);
        let who = row.unwrap_or_else(|| panic!("add {name} to permissions.rs")).1;
        let (needs, allowed): (&str, Vec<&str>) = match who {
            Who::Anyone => ("", anyone.iter().map(|(holder, _)| holder.as_str()).collect()),
            Who::Only(needs, names) => (needs, names.split_whitespace().collect()),
            Who::Scope(scope, names) => (scope, names.split_whitespace().chain([scope, "*", "unscoped"]).collect()),
        };
        let (admitted, denied): (Vec<_>, Vec<_>) =
            cast.valid.iter().partition(|(holder, _)| allowed.contains(&holder.as_str()));
        assert_eq!(admitted.len(), allowed.len(), "{name} names a caller who is not in the cast");
        assert!(!denied.is_empty(), "{name} has no denial case");

        let requests = world.store.count(|| {
            for (holder, client) in denied {
                let reply = call(client, route);
                assert_refused(&reply, 403, "insufficient_permissions", &format!("{name} as {holder}"));
                assert!(reply.text.contains(needs), "{name} as {holder} should name {needs}: {}", reply.text);
            }
        });
        assert_eq!((requests.put, requests.delete), (0, 0), "a refused {name} wrote something");
        for (holder, client) in admitted {
            assert_admitted(&call(client, route), &format!("{name} as {holder}"));
        }
    }
}
