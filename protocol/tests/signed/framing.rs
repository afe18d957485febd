//! Each way in which a signature can be put together wrongly.

use super::forge::{Key, PIN_ENTERED, Signature, TOUCHED, armor, strings};
use cairn_protocol::signed::{
    MAX_SIGNATURE_BYTES, MAX_SIGNATURES, Namespace, PublicKey,
    SignatureFault::{self, *},
    quorum, signer_of,
};

pub fn keys() -> [Key; 2] {
    [Key::plain(1), Key::on_hardware(1, "ssh:", TOUCHED)]
}

/// Spoilt signatures of `{}`.
pub fn malformed(key: Key) -> Vec<(&'static str, String, SignatureFault)> {
    let sound = key.parts("cairn-op-v1", "{}");
    let with = |spoil: &dyn Fn(&mut Signature)| {
        let mut parts = sound.clone();
        spoil(&mut parts);
        parts.armored()
    };
    let (bytes, other_namespace) = (sound.bytes(), WrongNamespace(Namespace::Op));
    let relabelled = Signature { namespace: sound.namespace.clone(), ..key.parts("git", "{}") };
    let other_type = keys().into_iter().find(|other| other.blob() != key.blob()).unwrap();
    vec![
        ("nothing", String::new(), Malformed),
        ("empty armor", armor(b""), Malformed),
        ("no end", sound.armored().replace("-----END SSH SIGNATURE-----", ""), Malformed),
        ("other armor", sound.armored().replace("SSH", "PGP"), Malformed),
        ("not base64", sound.armored().replacen("U1NI", "U1N*", 1), Malformed),
        ("other magic", armor(&[b"SSHSIH", &bytes[6..]].concat()), Malformed),
        ("a later version", with(&|parts| parts.version = 2), Malformed),
        ("an endless field", armor(&[&bytes[..10], &[0xFF; 4], &bytes[14..]].concat()), Malformed),
        ("cut short", armor(&bytes[..bytes.len() - 1]), Malformed),
        ("a byte after the fields", armor(&[&bytes[..], b"\0"].concat()), Malformed),
        ("a byte after the key", with(&|parts| parts.key.push(0)), OtherAlgorithm),
        ("a short key", with(&|parts| parts.key = strings(&[b"ssh-ed25519", &[1; 31]])), OtherAlgorithm),
        ("a byte after the signature", with(&|parts| parts.signature.push(0)), Malformed),
        ("no signature", with(&|parts| parts.signature.clear()), Malformed),
        ("a weak hash", with(&|parts| parts.hash = b"sha1".into()), Malformed),
        ("the other hash", with(&|parts| parts.hash = b"sha256".into()), NotOverTheseBytes),
        ("no namespace", key.parts("", "{}").armored(), other_namespace.clone()),
        ("a longer namespace", key.parts("cairn-op-v10", "{}").armored(), other_namespace.clone()),
        ("a namespace in capitals", key.parts("CAIRN-OP-V1", "{}").armored(), other_namespace),
        ("relabelled", relabelled.armored(), NotOverTheseBytes),
        ("another message", key.sign("{} "), NotOverTheseBytes),
        ("the same secret as another type", with(&|parts| parts.key = other_type.blob()), Malformed),
    ]
}

fn check(parts: &Signature) -> Result<PublicKey, SignatureFault> {
    signer_of(&parts.armored(), Namespace::Op, b"{}")
}

#[test]
fn each_fault_is_named() {
    for key in keys() {
        for (what, signature, fault) in malformed(key) {
            assert_eq!(signer_of(&signature, Namespace::Op, b"{}"), Err(fault), "{what}");
        }
    }
}

#[test]
fn pasting_does_not_spoil_a_signature_until_it_is_too_large() {
    let (key, signature) = (Key::plain(1), Key::plain(1).sign("{}"));
    for line_end in ["\r\n", " \n    ", " ", ""] {
        let pasted = format!("\u{feff} {}", signature.replace('\n', line_end));
        assert_eq!(signer_of(&pasted, Namespace::Op, b"{}"), Ok(key.public()), "{line_end:?}");
    }
    let padded = |size: usize| signer_of(&format!("{signature:size$}"), Namespace::Op, b"{}");
    assert_eq!((padded(MAX_SIGNATURE_BYTES), padded(MAX_SIGNATURE_BYTES + 1)), (Ok(key.public()), Err(TooLarge)));
    assert_eq!(signer_of(&signature.repeat(2), Namespace::Op, b"{}"), Err(Malformed));
}

#[test]
fn a_hardware_key_must_have_been_touched_and_says_so_under_its_signature() {
    for flags in [0, PIN_ENTERED] {
        let mut parts = Key::on_hardware(1, "ssh:", flags).parts("cairn-op-v1", "{}");
        assert_eq!(check(&parts), Err(NotTouched));
        let at = parts.signature.len() - 5;
        parts.signature[at] |= TOUCHED;
        assert_eq!(check(&parts), Err(NotOverTheseBytes));
    }
    let touched = Key::on_hardware(1, "ssh:", TOUCHED).parts("cairn-op-v1", "{}");
    let other_application = Signature { key: Key::on_hardware(1, "ssh:x", TOUCHED).blob(), ..touched.clone() };
    assert_eq!(check(&other_application), Err(NotOverTheseBytes));
    let without_flags = Signature { signature: touched.signature[..touched.signature.len() - 5].into(), ..touched };
    assert_eq!(check(&without_flags), Err(Malformed));
}

#[test]
fn a_quorum_counts_each_secret_once_and_tolerates_no_bad_signature() {
    let ([one, one_again], two, stranger) = (keys(), Key::plain(2), Key::plain(3));
    let pinned = [one, one_again, two].map(Key::public);
    let count = |signatures: &[String], needed| {
        quorum(signatures, Namespace::Op, b"{}", &pinned, needed).map(|signers| signers.len())
    };
    let [one, one_again, two, by_stranger] = [one, one_again, two, stranger].map(|key| key.sign("{}"));
    assert_eq!(count(&[one.clone(), two.clone()], 2), Ok(2));
    assert_eq!(count(&[one.clone(), one.clone(), one_again], 2), Err(TooFew { found: 1, needed: 2 }));
    assert_eq!(count(&[], 0), Err(TooFew { found: 0, needed: 1 }));
    assert_eq!(count(&[one.clone(), by_stranger], 1), Err(NotPinned(stranger.public().fingerprint())));
    assert_eq!(count(&[one, String::new()], 1), Err(Malformed));
    assert_eq!(count(&vec![two; MAX_SIGNATURES + 1], 1), Err(TooLarge));
}
