//! Encrypts to an operator's SSH key, in the format of age (age-encryption.org/v1), so that `age -d` opens it.
//!
//! The library for that format would be a third of the agent's size, and only this much of it is needed.

use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD as BASE64},
};
use cairn_protocol::signed::PublicKey;
use curve25519_dalek::{MontgomeryPoint, constants::X25519_BASEPOINT, edwards::CompressedEdwardsY};
use ring::{digest, hkdf, hmac};

use super::backup::encrypt;
use crate::state;

const LABEL: &[u8] = b"age-encryption.org/v1/ssh-ed25519";
const ARMOR_BYTES_PER_LINE: usize = 48;

/// `plain` must be under 64 KiB, which is one chunk.
pub fn wrap(plain: &[u8], operator: &PublicKey) -> Result<String, String> {
    let (blob, point) = operator.for_encryption().ok_or("a hardware key can sign, but cannot decrypt")?;
    let point = CompressedEdwardsY(point).decompress().filter(|point| !point.is_small_order());
    let recipient: MontgomeryPoint = point.ok_or("it is not a sound key")?.to_montgomery();
    let (ephemeral, more) = (state::random::<32>()?, state::random::<32>()?);
    let (file_key, nonce) = more.split_at(16);

    let share = X25519_BASEPOINT.mul_clamped(ephemeral).0;
    let secret = recipient.mul_clamped(ephemeral).mul_clamped(expand(blob, &[], LABEL)?).0;
    let wrapped = encrypt(&expand(&[share, recipient.0].concat(), &secret, LABEL)?, [0; 12], file_key)?;
    let tag = BASE64.encode(&digest::digest(&digest::SHA256, blob).as_ref()[..4]);
    let (share, wrapped) = (BASE64.encode(share), BASE64.encode(wrapped));
    let header = format!("age-encryption.org/v1\n-> ssh-ed25519 {tag} {share}\n{wrapped}\n---");
    let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &expand(&[], file_key, b"header")?), header.as_bytes());

    let first_and_last_chunk = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1];
    let payload = encrypt(&expand(nonce, file_key, b"payload")?, first_and_last_chunk, plain)?;
    let file = [format!("{header} {}\n", BASE64.encode(mac)).as_bytes(), nonce, &payload].concat();
    let lines: String = file.chunks(ARMOR_BYTES_PER_LINE).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
    Ok(format!("-----BEGIN AGE ENCRYPTED FILE-----\n{lines}-----END AGE ENCRYPTED FILE-----\n"))
}

fn expand(salt: &[u8], secret: &[u8], purpose: &[u8]) -> Result<[u8; 32], String> {
    let (mut key, extracted) = ([0; 32], hkdf::Salt::new(hkdf::HKDF_SHA256, salt).extract(secret));
    let filled = extracted.expand(&[purpose], hkdf::HKDF_SHA256).and_then(|expanded| expanded.fill(&mut key));
    filled.map(|()| key).map_err(|_| "cannot derive a key".into())
}
