//! Someone with a key, who signs as `ssh-keygen -Y sign` does. The end-to-end tests use the real one.

use base64::{Engine, prelude::BASE64_STANDARD};
use cairn_protocol::{
    orders::SignedOp,
    signed::{Namespace, Op, PublicKey},
};
use ring::{
    digest::{SHA512, digest},
    signature::{Ed25519KeyPair, KeyPair},
};

const ALGORITHM: &[u8] = b"ssh-ed25519";

pub struct Operator(Ed25519KeyPair);

impl Operator {
    pub fn new(seed: u8) -> Self {
        Self(Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap())
    }

    pub fn key(&self) -> PublicKey {
        format!("ssh-ed25519 {}", BASE64_STANDARD.encode(self.key_blob())).parse().unwrap()
    }

    pub fn sign(&self, op: &Op) -> SignedOp {
        let op_blob = op.to_blob().unwrap();
        SignedOp { id: op.op_id.clone(), signatures: vec![self.signature(Namespace::Op, &op_blob)], op_blob }
    }

    pub fn signature(&self, namespace: Namespace, text: &str) -> String {
        let (namespace, hashed) = (namespace.name().as_bytes(), digest(&SHA512, text.as_bytes()));
        let signed = self.0.sign(&[b"SSHSIG", &framed(&[namespace, b"", b"sha512", hashed.as_ref()])[..]].concat());
        let fields = framed(&[&self.key_blob(), namespace, b"", b"sha512", &framed(&[ALGORITHM, signed.as_ref()])]);
        let body = BASE64_STANDARD.encode([b"SSHSIG\0\0\0\x01", &fields[..]].concat());
        format!("-----BEGIN SSH SIGNATURE-----\n{body}\n-----END SSH SIGNATURE-----\n")
    }

    fn key_blob(&self) -> Vec<u8> {
        framed(&[ALGORITHM, self.0.public_key().as_ref()])
    }
}

fn framed(strings: &[&[u8]]) -> Vec<u8> {
    strings.iter().flat_map(|string| [&(string.len() as u32).to_be_bytes(), *string].concat()).collect()
}
