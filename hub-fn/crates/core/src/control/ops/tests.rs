//! An op's life, with no store. The signatures are stand-ins, since `signing::signer` has checked real ones by then.

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_model::{
    calendar::{DAY, HOUR},
    error::ApiResult,
    host::{
        Host, MAX_WAITING,
        ops::{
            Entry, KEYS_CHANGE,
            Status::{self, *},
            digest_of,
        },
    },
    settings::Settings,
    trusted_time::TrustedTime,
};
use cairn_protocol::{
    Timestamp,
    orders::{OpOutcome, OpResult},
    signed::{Intent, KeySet, Op, PublicKey, canonical},
};
use cairn_store::ambient::System;
use serde_json::{from_value, json};

use super::{Draft, Recipient, reconcile, signing, transitions, view};

const ANN: u8 = 1;
const BOB: u8 = 2;
const CY: u8 = 3;
const RECOVERY: u8 = 9;

fn key(number: u8) -> PublicKey {
    let blob = [&b"\0\0\0\x0bssh-ed25519\0\0\0\x20"[..], &[number; 32]].concat();
    format!("ssh-ed25519 {}", BASE64_STANDARD.encode(blob)).parse().unwrap()
}

fn keys(operational: &[u8], signatures_needed: u32) -> KeySet {
    let operational = operational.iter().copied().map(key).collect();
    KeySet { operational, recovery: vec![key(RECOVERY)], signatures_needed, ..KeySet::default() }
}

fn intent(op_type: &str, guest: impl ToString) -> Intent {
    Intent { op_type: op_type.into(), target: guest.to_string(), params: json!({"guest": guest.to_string()}) }
}

fn removal(guest: impl ToString) -> Intent {
    intent("guest.remove", guest)
}

fn code<T>(result: ApiResult<T>) -> &'static str {
    result.map_or_else(|error| error.code, |_| "ok")
}

/// A host, what its agent last reported, and the audit log.
struct Site {
    host: Host,
    time: TrustedTime,
    identity: &'static str,
    keys: KeySet,
    max_op_hours: u32,
    audited: Vec<String>,
    texts: Vec<String>,
}

impl Site {
    fn new() -> Self {
        let now = Timestamp::from_seconds(1_800_000_000);
        let (host, time) = (Host::new("box".parse().unwrap(), "i".into(), None, now), TrustedTime::unbroken_until(now));
        Self { host, time, identity: "agent", keys: keys(&[ANN], 1), max_op_hours: 0, audited: vec![], texts: vec![] }
    }

    /// A site whose op to remove `db` has come to this status, and the op's id.
    fn with_op(status: Status) -> (Self, String) {
        let mut site = Self::new();
        site.block(&[removal("db")]);
        let id = site.open_ids().remove(0);
        if !matches!(status, PendingSignature | Withdrawn | Expired) {
            site.sign(&id, ANN).unwrap();
        }
        if matches!(status, Delivered | Executed | Failed | Rejected) {
            site.deliver();
        }
        match status {
            Withdrawn => site.withdraw(&id).unwrap(),
            Expired => site.wait(DAY),
            Executed => site.result(&id, OpOutcome::Executed),
            Failed => site.result(&id, OpOutcome::Failed),
            Rejected => site.result(&id, OpOutcome::Rejected),
            PendingSignature | Signed | Delivered => {}
        }
        assert_eq!(site.op(&id).status, status);
        (site, id)
    }

    fn revise<R>(&mut self, decide: impl FnOnce(&mut Draft, &Recipient) -> R) -> R {
        let management = json!({"keys": self.keys, "policy": {"max_op_hours": self.max_op_hours}});
        let report = from_value(json!({"agent": {"identity": self.identity}, "management": management})).unwrap();
        let mut draft = Draft::new(&self.host, self.time.clone(), &System);
        let result = decide(&mut draft, &Recipient::of(&report, &Settings::default()).unwrap());
        draft.managed.ops.forget_old(&self.time);
        self.host.managed = draft.managed;
        let by_hub = |is_expiry| if is_expiry { " by the hub" } else { "" };
        self.audited.extend(draft.steps.iter().map(|step| format!("{}{}", step.action, by_hub(step.is_expiry))));
        self.texts.extend(draft.objects.iter().filter_map(|(_, object)| Some(object["op_blob"].as_str()?.to_owned())));
        result
    }

    /// Time passes while sweeps run.
    fn wait(&mut self, seconds: i64) {
        self.time = TrustedTime::unbroken_until(self.time.now().plus_seconds(seconds));
        self.revise(|_, _| ());
    }

    /// The agent reports that these changes need a signature.
    fn block(&mut self, blocked: &[Intent]) {
        self.revise(|draft, to| {
            reconcile::reconcile_with_agent(draft, to);
            reconcile::reconcile_with_blocked(draft, to, blocked);
        });
    }

    fn request(&mut self, intent: &Intent) -> ApiResult<String> {
        self.revise(|draft, to| reconcile::request(draft, to, intent))
    }

    fn sign(&mut self, id: &str, signer: u8) -> ApiResult<()> {
        let (pinned, signature) = (self.keys.clone(), format!("by {signer}"));
        self.revise(|draft, _| signing::add(draft, id, "the text", (&key(signer), &signature), Some(&pinned)))
    }

    /// The signatures of each op in the orders.
    fn deliver(&mut self) -> Vec<String> {
        self.revise(|draft, _| transitions::deliver(draft)).iter().map(|op| op.signatures.join(", ")).collect()
    }

    fn result(&mut self, id: &str, outcome: OpOutcome) {
        let result = OpResult { id: id.into(), outcome, message: "it\nsaid\u{1b}".into() };
        self.revise(|draft, _| transitions::record_result(draft, &result));
    }

    fn withdraw(&mut self, id: &str) -> ApiResult<()> {
        self.revise(|draft, _| transitions::withdraw_by(draft, id, "ann"))
    }

    fn reissue(&mut self, id: &str, intent: &Intent) -> ApiResult<String> {
        self.revise(|draft, to| reconcile::reissue(draft, to, id, intent))
    }

    fn op(&self, id: &str) -> &Entry {
        self.host.managed.ops.find(id).unwrap()
    }

    fn open_ids(&self) -> Vec<String> {
        self.host.managed.ops.open_ids()
    }

    fn open_targets(&self) -> String {
        Vec::from_iter(self.open_ids().iter().map(|id| self.op(id).target.clone())).join(" ")
    }

    fn holds_a_signature(&self) -> bool {
        json!(self.host).to_string().contains("\"by ")
    }
}

#[test]
fn each_blocked_change_has_one_op_for_as_long_as_it_is_blocked() {
    let mut site = Site::new();
    for (blocked, open, audited) in [
        ("a a b", "a b", "op.create op.create"),
        ("b a", "a b", ""),
        ("b c", "b c", "op.withdrawn op.create"),
        ("", "", "op.withdrawn op.withdrawn"),
        ("a", "a", "op.create"),
    ] {
        site.audited.clear();
        site.block(&Vec::from_iter(blocked.split_whitespace().map(removal)));
        assert_eq!([site.open_targets(), site.audited.join(" ")], [open, audited], "{blocked}");
    }
    let ids = site.host.managed.ops.ids(|_| true);
    assert!(ids.len() == 4 && ids.is_sorted(), "{ids:?}");
}

#[test]
fn a_report_can_neither_propose_keys_nor_make_ops_without_end() {
    let mut site = Site::new();
    let long = "x".repeat(257);
    site.block(&[intent(KEYS_CHANGE, "keys"), intent("no such type", "a"), removal(long)]);
    assert_eq!(site.open_targets(), "");
    for (wait, guests, open) in
        [(0, 0..300, MAX_WAITING), (0, 300..340, MAX_WAITING), (0, 340..380, 0), (600, 340..380, 1)]
    {
        site.wait(wait);
        site.block(&Vec::from_iter(guests.map(removal)));
        assert_eq!(site.open_ids().len(), open);
    }
}

#[test]
fn a_publication_withdraws_only_predictable_ops_of_the_guests_that_it_edits() {
    for (published, edited, open) in [
        ("", "db", "web disk"),
        ("", "disk", "db web disk"),
        ("db", "db", "db web disk"),
        ("new", "web", "db disk new"),
    ] {
        let mut site = Site::new();
        site.block(&[removal("db"), removal("web"), intent("guest.reset", "disk")]);
        let intents = Vec::from_iter(published.split_whitespace().map(removal));
        site.revise(|draft, to| reconcile::reconcile_with_published(draft, Some(to), &intents, |name| name == edited));
        assert_eq!(site.open_targets(), open, "{published}, editing {edited}");
    }
}

#[test]
fn a_change_that_is_no_longer_wanted_withdraws_its_op_unless_that_was_delivered() {
    for (status, after) in [(PendingSignature, Withdrawn), (Signed, Withdrawn), (Delivered, Delivered)] {
        let (mut site, id) = Site::with_op(status);
        site.block(&[]);
        assert_eq!((site.op(&id).status, site.holds_a_signature()), (after, after == Delivered), "{status:?}");
        site.revise(|draft, _| reconcile::withdraw_all(draft, "the host was restored"));
        assert_eq!((site.op(&id).status, site.holds_a_signature()), (Withdrawn, false), "{status:?}");
        assert_eq!(code(site.reissue(&id, &removal("db"))), "op_not_needed");
    }
}

#[test]
fn an_agent_with_a_new_identity_gets_a_new_op() {
    let (mut site, id) = Site::with_op(Signed);
    site.identity = "reinstalled";
    site.block(&[removal("db")]);
    assert_eq!(site.op(&id).message.as_deref(), Some("the host's agent has a new identity"));
    assert_eq!(site.op(&site.open_ids()[0]).agent, "reinstalled");
    assert!(site.deliver().is_empty());
}

#[test]
fn a_quorum_is_of_different_keys_that_are_still_pinned() {
    let mut site = Site::new();
    site.keys = keys(&[ANN, BOB, CY], 2);
    site.block(&[removal("db")]);
    let id = site.open_ids().remove(0);
    for (pinned, signer, answer, status) in [
        (&[ANN, BOB, CY][..], ANN, "ok", PendingSignature),
        (&[ANN, BOB, CY], ANN, "ok", PendingSignature),
        (&[ANN, BOB, CY], 7, "invalid_signature", PendingSignature),
        (&[ANN, BOB, CY], RECOVERY, "invalid_signature", PendingSignature),
        (&[BOB, CY], BOB, "ok", PendingSignature),
        (&[BOB, CY], CY, "ok", Signed),
        (&[ANN, BOB, CY], ANN, "ok", Signed),
    ] {
        site.keys = keys(pinned, 2);
        assert_eq!((code(site.sign(&id, signer)), site.op(&id).status), (answer, status), "{signer} of {pinned:?}");
    }
    assert_eq!([site.deliver(), site.deliver()], [["by 2, by 3"]; 2]);
    assert_eq!(site.audited, ["op.create", "op.add_signature", "op.add_signature", "op.signed", "op.delivered"]);
}

#[test]
fn an_op_waits_for_the_operational_keys_that_have_not_signed() {
    let (mut site, id) = Site::with_op(PendingSignature);
    site.keys = keys(&[ANN, BOB, CY], 2);
    site.sign(&id, BOB).unwrap();
    assert_eq!(Vec::from_iter(view::yet_to_sign(site.op(&id), &site.keys).cloned()), [key(ANN), key(CY)]);
    assert_eq!(site.op(&id).signatures_needed, 2);
}

#[test]
fn a_change_of_keys_replaces_the_last_and_needs_only_one_recovery_key() {
    let mut site = Site::new();
    site.keys = keys(&[ANN, BOB], 2);
    let target = site.keys.durable_id();
    let change = |to: u8| Intent { op_type: KEYS_CHANGE.into(), target: target.clone(), params: json!({"to": to}) };
    let [first, second, again] = [1, 2, 2].map(|to| site.request(&change(to)).unwrap());
    assert_eq!((site.op(&first).status, &second), (Withdrawn, &again));
    site.block(&[]);
    site.sign(&second, RECOVERY).unwrap();
    assert_eq!(site.op(&second).status, Signed);

    site.keys = keys(&[CY], 1);
    site.block(&[]);
    assert_eq!(site.op(&second).message.as_deref(), Some("the pinned keys have changed"));
    assert_eq!(code(site.reissue(&second, &change(2))), "op_not_needed");
}

#[test]
fn what_an_operator_can_do_depends_on_the_status() {
    for (status, sign, withdraw, reissue, in_orders) in [
        (PendingSignature, "ok", "ok", "op_open", 0),
        (Signed, "ok", "ok", "op_open", 1),
        (Delivered, "ok", "ok", "op_open", 1),
        (Executed, "ok", "op_finished", "op_not_needed", 0),
        (Failed, "op_finished", "op_finished", "ok", 0),
        (Rejected, "op_finished", "op_finished", "ok", 0),
        (Expired, "op_finished", "op_finished", "ok", 0),
        (Withdrawn, "op_finished", "ok", "ok", 0),
    ] {
        let on_op = |act: &dyn Fn(&mut Site, &str) -> &'static str| {
            let (mut site, id) = Site::with_op(status);
            site.block(&Vec::from_iter((status != Executed).then(|| removal("db"))));
            assert_eq!(site.host.managed.ops.ids(|_| true), [id.as_str()], "only an operator reissues {status:?}");
            act(&mut site, &id)
        };
        assert_eq!(on_op(&|site, id| code(site.sign(id, ANN))), sign, "signing {status:?}");
        assert_eq!(on_op(&|site, id| code(site.withdraw(id))), withdraw, "withdrawing {status:?}");
        assert_eq!(on_op(&|site, id| code(site.reissue(id, &removal("db")))), reissue, "reissuing {status:?}");
        let (mut site, _) = Site::with_op(status);
        assert_eq!((site.deliver().len(), site.holds_a_signature()), (in_orders, in_orders == 1), "{status:?}");
    }
}

#[test]
fn a_reissued_op_has_a_new_nonce_and_takes_the_old_ones_place() {
    let (mut site, old) = Site::with_op(Failed);
    let new = site.reissue(&old, &removal("db")).unwrap();
    let [first, second] = [0, 1].map(|index| canonical::read::<Op>(&site.texts[index]).unwrap());
    assert!(first.nonce != second.nonce && first.intent() == second.intent() && second.op_id == new);
    site.withdraw(&new).unwrap();
    assert_eq!([&old, &new].map(|id| site.op(id).is_reissuable(site.time.now())), [false, true]);
}

#[test]
fn a_result_counts_once_and_only_for_an_op_that_was_signed() {
    for (status, after) in [
        (PendingSignature, PendingSignature),
        (Signed, Executed),
        (Delivered, Executed),
        (Failed, Failed),
        (Rejected, Executed),
        (Withdrawn, Withdrawn),
        (Expired, Expired),
    ] {
        let (mut site, id) = Site::with_op(status);
        site.audited.clear();
        (0..2).for_each(|_| site.result(&id, OpOutcome::Executed));
        assert_eq!((site.op(&id).status, site.audited.len()), (after, usize::from(status != after)), "{status:?}");
        assert!(!site.op(&id).message.iter().any(|message| message.contains(char::is_control)));
    }
}

#[test]
fn a_late_result_corrects_the_record_only_if_something_was_done() {
    for (outcome, after) in
        [(OpOutcome::Executed, Executed), (OpOutcome::Failed, Failed), (OpOutcome::Rejected, Withdrawn)]
    {
        let (mut site, id) = Site::with_op(Delivered);
        site.withdraw(&id).unwrap();
        assert!(site.op(&id).message.as_ref().unwrap().contains("may have carried it out"));
        site.result(&id, outcome);
        assert_eq!(site.op(&id).status, after);
    }
}

#[test]
fn an_op_expires_at_its_time_and_a_delivered_one_has_an_hour_more_for_its_result() {
    for (status, life, why) in [
        (PendingSignature, DAY, "it was not signed in time"),
        (Signed, DAY, "the agent did not fetch it in time"),
        (Delivered, DAY + HOUR, "it was delivered, and the agent gave no result"),
    ] {
        let (mut site, id) = Site::with_op(status);
        assert_eq!(site.host.managed.due_at(), Some(site.time.now().plus_seconds(life)));
        site.wait(life - 1);
        assert_eq!(site.op(&id).status, status);
        site.wait(1);
        assert_eq!((site.op(&id).status, site.op(&id).message.as_deref()), (Expired, Some(why)));
        assert_eq!(site.audited.last().unwrap(), "op.expired by the hub");
    }
    for (max_op_hours, hours) in [(2, 2), (72, 24)] {
        let mut site = Site { max_op_hours, ..Site::new() };
        let id = site.request(&removal("db")).unwrap();
        assert_eq!(site.op(&id).expires_at, site.time.now().plus_seconds(hours * HOUR));
    }
}

#[test]
fn a_signed_op_outlasts_a_jump_of_the_clock_and_after_an_outage_can_be_reissued() {
    let (mut site, id) = Site::with_op(Signed);
    let (now, later) = (site.time.now(), site.time.now().plus_seconds(2 * DAY));
    for (clock, in_orders) in [(later, 0), (now, 1), (later, 0)] {
        site.time = site.time.clone().at(clock);
        assert_eq!(site.deliver().len(), in_orders);
    }
    assert_eq!(code(site.withdraw(&id)), "op_finished");
    site.reissue(&id, &removal("db")).unwrap();
    assert_eq!(site.op(&id).status, Expired);
}

#[test]
fn orders_hold_the_oldest_ops_that_fit_and_always_one() {
    let mut site = Site::new();
    site.block(&["a", "b", "c"].map(removal));
    let ids = site.open_ids();
    ids.iter().for_each(|id| site.sign(id, ANN).unwrap());
    let (ledger, now) = (&mut site.host.managed.ops, site.time.now());
    let size = json!(ledger.clone().deliver(0, now).0[0]).to_string().len();
    for (max_bytes, sent, first_sent) in [(0, 1, 0..1), (3 * size - 1, 2, 1..2), (3 * size, 3, 2..3)] {
        let (ops, first) = ledger.deliver(max_bytes, now);
        assert_eq!(Vec::from_iter(ops.into_iter().map(|op| op.id)), ids[..sent]);
        assert_eq!(first, ids[first_sent]);
    }
}

#[test]
fn a_finished_op_is_forgotten_after_a_week_unless_its_change_still_waits() {
    for (blocked, kept) in [(vec![], [1, 0]), (vec![removal("db")], [1, 1])] {
        let (mut site, _) = Site::with_op(Failed);
        site.block(&blocked);
        let objects_after = |seconds| {
            site.wait(seconds);
            site.host.managed.objects(&site.host.id).len()
        };
        assert_eq!([7 * DAY - 1, 1].map(objects_after), kept);
    }
}

#[test]
fn whatever_happens_no_change_has_two_open_ops_and_only_signed_ones_are_sent() {
    let mut sent = 0;
    for seed in 0..30 {
        let (mut random, mut site) = (fastrand::Rng::with_seed(seed), Site::new());
        site.keys = keys(&[ANN, BOB], 2);
        for _ in 0..100 {
            let id = random.choice(site.host.managed.ops.ids(|op| op.status.is_open() || op.target == "0"));
            match (random.u8(..10), id) {
                (0, _) => site.wait(random.i64(0..12 * HOUR)),
                (1, Some(id)) => drop(site.withdraw(&id)),
                (2, Some(id)) => drop(site.reissue(&id, &removal(&site.op(&id).target))),
                (3, Some(id)) => {
                    site.result(&id, if random.bool() { OpOutcome::Executed } else { OpOutcome::Rejected })
                }
                (4..9, Some(id)) => drop(site.sign(&id, random.u8(ANN..=CY))),
                _ => {
                    let blocked = Vec::from_iter((0..3).filter(|_| random.u8(..4) > 0).map(removal));
                    site.block(&blocked);
                    let has_op = |intent| site.host.managed.ops.has_op_for(&digest_of(site.identity, intent).unwrap());
                    assert!(blocked.iter().all(has_op), "seed {seed}");
                }
            }
            for signatures in site.deliver() {
                assert!(["by 1, by 2", "by 2, by 1"].contains(&&*signatures), "seed {seed}: {signatures}");
                sent += 1;
            }
            let ledger = &site.host.managed.ops;
            for guest in ["0", "1", "2"] {
                assert!(ledger.ids(|op| op.status.is_open() && op.target == guest).len() <= 1, "seed {seed}");
            }
            let leaked = ledger.ids(|op| !op.status.is_open() && op.signatures.iter().any(|it| it.armored.is_some()));
            assert!(leaked.is_empty(), "seed {seed}");
        }
    }
    assert!(sent > 100, "only {sent} ops were sent");
}
