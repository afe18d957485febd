//! Seeded damage. None of it may panic, and none may pass for the original.

use std::collections::HashMap;

use fastrand::Rng;

use super::{forge::armor, framing::keys, ops::examples};
use cairn_protocol::signed::{Namespace, Op, describe, signer_of};

/// Always differs from the original.
fn mutate(rng: &mut Rng, original: &[u8], alphabet: &[u8]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    while bytes == original {
        for _ in 0..rng.usize(1..=3) {
            let (at, byte) = (rng.usize(..bytes.len()), alphabet[rng.usize(..alphabet.len())]);
            let end = bytes.len().min(at + rng.usize(1..=12));
            match rng.u8(..6) {
                0 => bytes[at] ^= 1 << rng.u8(..8),
                1 => bytes[at] = byte,
                2 => bytes.insert(at, byte),
                3 => bytes.truncate(at + 1),
                4 => drop(bytes.drain(at + 1..end)),
                _ => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
            }
        }
    }
    bytes
}

#[test]
fn no_damaged_signature_holds() {
    let mut rng = Rng::with_seed(1);
    for key in keys() {
        let sound = key.parts("cairn-op-v1", "{}").bytes();
        let cut = (0..sound.len()).map(|length| sound[..length].to_vec());
        let flipped = (0..sound.len()).map(|at| [&sound[..at], &[sound[at] ^ 1], &sound[at + 1..]].concat());
        let mutated = (0..1500).map(|_| mutate(&mut rng, &sound, &[0, 1, 4, 32, 64, 0x7F, 0x80, 0xFF]));
        for bytes in cut.chain(flipped).chain(mutated) {
            assert!(signer_of(&armor(&bytes), Namespace::Op, b"{}").is_err(), "{}", armor(&bytes));
        }
    }
}

#[test]
fn damaged_armor_holds_only_if_it_differs_by_spaces() {
    let (mut rng, sound) = (Rng::with_seed(2), keys()[0].sign("{}"));
    let squeezed = |text: &str| text.split_whitespace().collect::<String>();
    for _ in 0..1500 {
        let text = String::from_utf8_lossy(&mutate(&mut rng, sound.as_bytes(), b"A=- \n\0\xC3")).into_owned();
        assert!(signer_of(&text, Namespace::Op, b"{}").is_err() || squeezed(&text) == squeezed(&sound), "{text}");
    }
}

#[test]
fn two_ops_that_can_be_read_are_never_described_alike() {
    let (mut rng, mut seen) = (Rng::with_seed(3), HashMap::new());
    for blob in examples().iter().map(|op| op.to_blob().unwrap()) {
        let mutated = (0..1500).map(|_| mutate(&mut rng, blob.as_bytes(), b"a1 \"\\,:{}[]nu\x7F"));
        for text in mutated.filter_map(|bytes| String::from_utf8(bytes).ok()).chain([blob.clone()]) {
            let Ok((op, op_kind)) = Op::from_blob(&text) else { continue };
            let lines = describe(&op, &op_kind);
            assert!(lines.concat().bytes().all(|byte| matches!(byte, b' '..=b'~')), "{lines:?}");
            assert_eq!(*seen.entry(lines).or_insert(text.clone()), text);
        }
    }
    assert!(seen.len() > 500, "only {} could be read", seen.len());
}
