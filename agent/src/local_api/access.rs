//! Who sent a request, and whether they may do what it asks.

use std::{
    path::{Path, PathBuf},
    sync::Mutex,
};

use cairn_protocol::{
    Timestamp,
    command::{self, Action, Addressee, Grant, Refusal},
    digest::sha256,
    iter::IterExt,
    local_api::{
        CLOCK_DRIFT, FILES_SCOPE, HMAC_SCHEME, HMAC_WINDOW_SECONDS, KEY_DRIFT, KIND_NOT_ACCEPTED, NONCE_HEADER,
        OTHER_AGENT, SCOPE_HEADER, SELF_SCOPE, Signable, TARGET_HEADER, TIMESTAMP_HEADER, UNKNOWN_CREDENTIAL,
        is_same_secret,
    },
    report::Guest,
    token::TokenKind,
};

use super::{
    api_keys::{self, ApiKey, Rights},
    http::{Reply, Request},
    replays::Replays,
};
use crate::{
    clock,
    log::WarnOnce,
    manage::keys::pinned::Pins,
    settings::{LocalApi, Settings},
    state,
    threads::lock,
};

/// The longest life that a command token may have, and the tolerance after it.
const HUB_TOKEN_SECONDS: i64 = 120 + command::CLOCK_TOLERANCE_SECONDS;

pub struct Authenticator {
    pub identity: String,
    settings: LocalApi,
    host_file: PathBuf,
    pins: Pins,
    signatures: Mutex<Replays>,
    hub_tokens: Mutex<Replays>,
    complaint: Mutex<WarnOnce>,
}

pub struct Caller {
    /// Names the caller, in the log and in replies.
    pub name: String,
    pub rights: Rights,
    /// The one scope and target that a signed request is for.
    signed_for: Option<(String, String)>,
    pub grant: Option<Grant>,
}

/// What a request is about, as the request names it.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    Host,
    /// By name or by number.
    Guest(&'a str),
    Container(&'a str),
}

impl Authenticator {
    pub fn new(settings: &Settings, identity: &str) -> Self {
        let now = clock::now().seconds();
        let replays = |name, seconds| Mutex::new(Replays::open(settings.state_dir.join(name), seconds, now));
        Self {
            identity: identity.into(),
            settings: settings.local_api.clone(),
            host_file: settings.state_dir.join(state::PINNED_HOST),
            pins: Pins::new(settings),
            signatures: replays("newest-signature.json", HMAC_WINDOW_SECONDS),
            hub_tokens: replays("newest-hub-token.json", HUB_TOKEN_SECONDS),
            complaint: Mutex::default(),
        }
    }

    pub fn host(&self) -> Result<String, Reply> {
        let pinned = state::read_json(&self.host_file).map_err(|fault| self.broken(fault))?;
        pinned.ok_or_else(|| Reply::unavailable("the hub has not yet told this agent which host it is"))
    }

    /// `guests` is `None` while they cannot be seen.
    pub fn authenticate(&self, request: &Request, guests: Option<&[Guest]>, now: Timestamp) -> Result<Caller, Reply> {
        let (scheme, offered) = request.header("authorization").split_once(' ').unwrap_or_default();
        let offered = offered.trim_start();
        if scheme.eq_ignore_ascii_case(HMAC_SCHEME) {
            return self.by_signature(request, offered, now);
        }
        if !scheme.eq_ignore_ascii_case("bearer") {
            return Err(unauthorized("credential_missing", "send `Authorization: Bearer TOKEN`, or sign the request"));
        }
        if offered.starts_with(TokenKind::Local.prefix()) {
            return self.by_guest_token(offered, guests);
        }
        if offered.starts_with("eyJ") && offered.split('.').count() == 3 {
            return self.by_hub_token(request, offered, now);
        }
        let file = self.settings.tokens_file.as_deref().ok_or_else(|| not_accepted("tokens_file"))?;
        let key = self.find(file, &|secret| is_same_secret(secret, offered))?;
        let key = key.ok_or_else(|| unauthorized(UNKNOWN_CREDENTIAL, "the token is not in local_api.tokens_file"))?;
        Ok(Caller::new(format!("the token on line {}", key.line), key.rights))
    }

    fn by_guest_token(&self, token: &str, guests: Option<&[Guest]>) -> Result<Caller, Reply> {
        if !self.settings.guest_tokens {
            return Err(not_accepted("guest_tokens"));
        }
        let hash = sha256(token.as_bytes());
        let has_it = |guest: &&Guest| guest.local_token_sha256.as_ref().is_some_and(|own| is_same_secret(own, &hash));
        let name = guests.ok_or_else(unseen)?.iter().find(has_it).and_then(|guest| guest.name.clone());
        let name = name.ok_or_else(|| unauthorized(UNKNOWN_CREDENTIAL, "no guest of this agent's has that token"))?;
        let commands = [Action::Start, Action::Stop, Action::Restart, Action::Logs].map(Action::scope);
        let scopes = Some(commands.into_iter().chain([FILES_SCOPE]).map(Into::into).collect_by_insert());
        Ok(Caller::new(format!("the guest {name}"), Rights { scopes, guest: Some(name), is_retiring: false }))
    }

    fn by_hub_token(&self, request: &Request, token: &str, now: Timestamp) -> Result<Caller, Reply> {
        if !self.settings.hub_token {
            return Err(not_accepted("hub_token"));
        }
        let (host, key) = (self.host()?, self.pins.command_key(None).map_err(|fault| self.broken(fault))?);
        let key = key.ok_or_else(|| Reply::unavailable("this agent has pinned no command key yet"))?;
        let to = Addressee { host: &host, agent: &self.identity, key: &key };
        let grant = command::authenticate(token, &request.body, &to, now).map_err(|why| refused_token(&why))?;
        let claims = grant.claims();
        // Only a GET is checked for replay here. A repeated command gets its earlier result from the command log.
        if request.method == "GET" {
            lock(&self.hub_tokens).admit("", &claims.jti, claims.iat, now.seconds())?;
        }
        let signed_for = Some((claims.scope.clone(), claims.vmid.clone()));
        Ok(Caller { name: "the hub".into(), rights: Rights::default(), signed_for, grant: Some(grant) })
    }

    fn by_signature(&self, request: &Request, signature: &str, now: Timestamp) -> Result<Caller, Reply> {
        let file = self.settings.hmac_keys_file.as_deref().ok_or_else(|| not_accepted("hmac_keys_file"))?;
        let [timestamp, nonce, target, scope] =
            [TIMESTAMP_HEADER, NONCE_HEADER, TARGET_HEADER, SCOPE_HEADER].map(|name| request.header(name));
        let dated: i64 = timestamp.parse().map_err(|_| Reply::invalid("Cairn-Timestamp is the seconds since 1970"))?;
        let (host, signature) = (&self.host()?, signature.to_ascii_lowercase());
        let Request { method, path, body, .. } = request;
        let signable = Signable { host, method, path, timestamp, nonce, target, scope, body };
        let key = self.find(file, &|key| signable.sign(key).is_some_and(|right| is_same_secret(&right, &signature)))?;
        let unsigned = "no key in local_api.hmac_keys_file has signed this very request for this host";
        let key = key.ok_or_else(|| unauthorized(UNKNOWN_CREDENTIAL, unsigned))?;
        check_clock(dated.saturating_sub(now.seconds()), HMAC_WINDOW_SECONDS)?;
        lock(&self.signatures).admit(&key.secret, &signature, dated, now.seconds())?;
        let caller = Caller::new(format!("the HMAC key on line {}", key.line), key.rights);
        Ok(Caller { signed_for: Some((scope.into(), target.into())), ..caller })
    }

    fn find(&self, file: &Path, fits: &dyn Fn(&str) -> bool) -> Result<Option<ApiKey>, Reply> {
        Ok(api_keys::read(file).map_err(|fault| self.broken(fault))?.into_iter().find(|key| fits(&key.secret)))
    }

    /// Refuses a request because credentials cannot be checked. The caller is not authenticated, so only the log has
    /// the cause.
    fn broken(&self, fault: String) -> Reply {
        lock(&self.complaint).raise(format!("the local API: {fault}"));
        Reply::unavailable("the agent cannot check credentials: its log has the cause")
    }
}

impl Caller {
    fn new(name: String, rights: Rights) -> Self {
        Self { name, rights, signed_for: None, grant: None }
    }

    /// The refusal is the same whether or not the target exists.
    pub fn authorise(&self, scope: &str, target: Target, guests: &[Guest]) -> Result<(), Reply> {
        let forbidden = |what: &str| Reply::refusal(403, "insufficient_permissions", &format!("{} {what}", self.name));
        if let Some((signed_scope, signed_target)) = &self.signed_for {
            if signed_scope != scope {
                return Err(forbidden(&format!("signed another scope than {scope}")));
            }
            let is_its_target = match target {
                Target::Host => signed_target.is_empty(),
                Target::Guest(_) => is_guest(signed_target, target, guests),
                Target::Container(name) => signed_target == name,
            };
            if !is_its_target {
                return Err(forbidden("signed another target"));
            }
        }
        match &self.rights {
            _ if scope == SELF_SCOPE => Ok(()),
            Rights { scopes: Some(scopes), .. } if !scopes.iter().any(|held| held == scope) => {
                Err(forbidden(&format!("lacks the scope {scope}")))
            }
            Rights { guest: Some(own), .. } if !is_guest(own, target, guests) => {
                Err(forbidden(&format!("is good for the guest {own} alone")))
            }
            _ => Ok(()),
        }
    }
}

/// Finds a guest by name or number. A word that is one guest's name and another's number finds neither.
pub fn find_guest<'a>(word: &str, guests: &'a [Guest]) -> Option<&'a Guest> {
    let is_named = |it: &&Guest| it.name.as_deref() == Some(word) || it.vmid.is_some_and(|id| id.to_string() == word);
    let mut named = guests.iter().filter(is_named);
    named.next().filter(|_| named.next().is_none())
}

/// `None` for a guest on Proxmox.
pub fn container_of(guest: &Guest) -> Option<String> {
    guest.name.as_ref().filter(|_| guest.kind.as_deref() == Some("docker")).map(|name| format!("cairn-{name}"))
}

/// Whether the target is the guest that this word names.
fn is_guest(word: &str, target: Target, guests: &[Guest]) -> bool {
    let guest = find_guest(word, guests);
    match target {
        Target::Host => false,
        Target::Guest(asked) => {
            asked == word || guest.zip(find_guest(asked, guests)).is_some_and(|(a, b)| std::ptr::eq(a, b))
        }
        Target::Container(name) => guest.and_then(container_of).is_some_and(|own| own == name),
    }
}

pub fn check_clock(caller_ahead_seconds: i64, tolerated: i64) -> Result<(), Reply> {
    if (-tolerated..=tolerated).contains(&caller_ahead_seconds) {
        return Ok(());
    }
    let (seconds, way) =
        (caller_ahead_seconds.unsigned_abs(), if caller_ahead_seconds < 0 { "before" } else { "after" });
    let message =
        format!("clock drift: it is dated {seconds} s {way} this machine's clock, and {tolerated} s are tolerated");
    Err(unauthorized(CLOCK_DRIFT, &message))
}

pub fn refused_token(refusal: &Refusal) -> Reply {
    let code = match refusal {
        Refusal::Signature => KEY_DRIFT,
        Refusal::Early { .. } | Refusal::Expired { .. } => CLOCK_DRIFT,
        Refusal::OtherAgent | Refusal::OtherHost => OTHER_AGENT,
        _ => "token_invalid",
    };
    unauthorized(code, &refusal.to_string())
}

pub fn unseen() -> Reply {
    Reply::unavailable("the agent has no desired state yet, or cannot see its guests just now")
}

fn not_accepted(setting: &str) -> Reply {
    unauthorized(KIND_NOT_ACCEPTED, &format!("this agent takes no such credential: local_api.{setting} is not set"))
}

fn unauthorized(code: &str, message: &str) -> Reply {
    Reply::refusal(401, code, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_pass_for_another_guests_number_nor_a_container_for_a_guest_on_proxmox() {
        let guest = |name: &str, kind: &str, vmid| Guest {
            name: Some(name.into()),
            kind: Some(kind.into()),
            vmid,
            ..Guest::default()
        };
        let guests = [guest("shop", "lxc", Some(5202)), guest("5202", "docker", None), guest("web", "docker", None)];
        assert!(find_guest("5202", &guests).is_none());
        assert!(!is_guest("5202", Target::Guest("shop"), &guests));
        assert!(!is_guest("5202", Target::Container("cairn-5202"), &guests));
        assert!(!is_guest("shop", Target::Container("cairn-shop"), &guests));
        assert!(is_guest("web", Target::Container("cairn-web"), &guests));
    }
}
