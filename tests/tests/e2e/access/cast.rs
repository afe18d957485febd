//! One of every kind of credential.

use cairn_tests::{Client, DAY, HOUR, Made, PlayedHost, World, spoiled};
use serde_json::{Value, json};

use super::import;

const SCOPES: &str = "monitoring:read monitoring:write host-agent:report docker:report docker:manage settings:read \
    settings:write hosts:write accounts:renew desired:write ops:sign events:write rules:write *";

pub struct Cast {
    /// By the names that `permissions.rs` uses.
    pub valid: Vec<(String, Client)>,
    /// With the code of the 401 that each must get.
    pub invalid: Vec<(&'static str, Client, &'static str)>,
}

impl Cast {
    pub fn of(world: &World) -> Self {
        // These come first, since they move the clock.
        let invalid = invalid(world);
        Self { valid: valid(world), invalid }
    }
}

fn valid(world: &World) -> Vec<(String, Client)> {
    let admin = world.admin();
    admin.add_customer("acme");
    import(&admin, "an-unscoped-token-of-old", Value::Null);
    let limited = admin.make("/tokens", json!({"name": "limited", "customers": ["acme"]}));
    let mut cast = vec![
        ("unscoped".to_owned(), admin.with_token("an-unscoped-token-of-old")),
        ("limited-*".into(), limited.client),
        ("host".into(), admin.add_host_of("default", "box").client),
        ("guest".into(), PlayedHost::unmanaged(&admin, "default", "carrier").make("app")),
    ];
    for role in ["operator", "viewer"] {
        let limited = format!("limited-{role}");
        cast.push((role.into(), admin.add_user(role, role, Value::Null)));
        cast.push((limited.clone(), admin.add_user(&limited, role, json!(["acme"]))));
    }
    cast.extend(SCOPES.split_whitespace().map(|scope| (scope.into(), admin.add_token(&[scope]).client)));
    for scope in ["sensor", "webhook", "action_execution", "user", "admin"] {
        // The matrix asks for the trigger `0`.
        let account = json!({"name": "robot", "scope": scope, "metadata": {"trigger_types": ["0"]}});
        cast.push((format!("account:{scope}"), admin.make("/service-accounts", account).client));
    }
    cast.push(("admin".into(), admin));
    cast
}

fn invalid(world: &World) -> Vec<(&'static str, Client, &'static str)> {
    let (guest, old_login) = (&world.guest, world.admin());
    let old_token = old_login.make("/tokens", json!({"name": "old", "expires_at": world.now().plus_seconds(HOUR)}));
    let old_account = old_login.add_account("admin", 1);
    world.advance(14 * DAY);

    let (admin, ended_login) = (world.admin(), world.admin());
    ended_login.post("/logout", json!({})).expect(204);
    let deleted = |made: Made| {
        admin.delete(&made.path).expect(204);
        made.client
    };
    let forged = |made: Made| guest.with_token(&spoiled(made.token()));
    let everything = admin.add_token(&["*"]);
    vec![
        ("nothing", guest.clone(), "missing_credentials"),
        ("another scheme", guest.with_header("authorization", "Basic YTpi"), "missing_credentials"),
        ("a malformed token", guest.with_token("crn_a_nonsense"), "invalid_token"),
        ("a malformed cookie", guest.with_header("cookie", "cairn_login=nonsense"), "invalid_token"),
        (
            "an API token as a cookie",
            guest.with_header("cookie", &format!("cairn_login={}", everything.token())),
            "invalid_token",
        ),
        ("an enrolment token", admin.make("/enrolment-tokens", json!({})).client, "invalid_token"),
        ("a guessed API token", forged(everything), "invalid_token"),
        ("a guessed host token", forged(admin.add_host_of("default", "guessed")), "invalid_token"),
        (
            "a guest's key that no host reports",
            guest.with_token(&format!("crn_g_guessed.app_{}", "a".repeat(43))),
            "invalid_token",
        ),
        ("a guest's local token", guest.with_token(&format!("crn_b_app_{}", "a".repeat(43))), "invalid_token"),
        ("a forged JWT", forged(admin.add_account("admin", 1)), "invalid_signature"),
        ("an expired login", expired_login(world), "token_expired"),
        ("an expired API token", old_token.client, "token_expired"),
        ("an expired account", old_account.client, "token_expired"),
        ("an ended login", ended_login, "token_revoked"),
        ("a revoked API token", deleted(admin.add_token(&["*"])), "token_revoked"),
        ("a deleted account", deleted(admin.add_account("admin", 1)), "token_revoked"),
        ("a deleted host", deleted(admin.add_host_of("default", "gone")), "token_revoked"),
    ]
}

/// Of a user of its own, since a later login clears away the expired ones.
fn expired_login(world: &World) -> Client {
    let admin = world.admin();
    world.advance(-14 * DAY);
    let login = admin.add_user("absent", "admin", Value::Null);
    world.advance(14 * DAY);
    login
}
