//! Signatures made field by field, from OpenSSH's `PROTOCOL.sshsig` and `PROTOCOL.u2f`.

use base64::{Engine, prelude::BASE64_STANDARD};
use ring::{
    digest::{SHA256, SHA512, digest},
    signature::{Ed25519KeyPair, KeyPair},
};

use cairn_protocol::signed::{Namespace, PublicKey};

pub const TOUCHED: u8 = 1;
pub const PIN_ENTERED: u8 = 4;

#[derive(Clone, Copy)]
pub struct Key {
    seed: u8,
    /// A hardware key's application, and the flags that it signs with.
    hardware: Option<(&'static str, u8)>,
}

#[derive(Clone)]
pub struct Signature {
    pub version: u32,
    pub key: Vec<u8>,
    pub namespace: Vec<u8>,
    pub reserved: Vec<u8>,
    pub hash: Vec<u8>,
    pub signature: Vec<u8>,
}

impl Key {
    pub fn plain(seed: u8) -> Self {
        Self { seed, hardware: None }
    }

    pub fn on_hardware(seed: u8, application: &'static str, flags: u8) -> Self {
        Self { seed, hardware: Some((application, flags)) }
    }

    pub fn public(self) -> PublicKey {
        format!("{} {}", self.algorithm(), BASE64_STANDARD.encode(self.blob())).parse().unwrap()
    }

    /// Armored, as for an op.
    pub fn sign(self, message: &str) -> String {
        self.parts(Namespace::Op.name(), message).armored()
    }

    pub fn parts(self, namespace: &str, message: &str) -> Signature {
        let hashed = digest(&SHA512, message.as_bytes());
        let signed = [b"SSHSIG".to_vec(), strings(&[namespace.as_bytes(), b"", b"sha512", hashed.as_ref()])].concat();
        let (signed, trailer) = match self.hardware {
            None => (signed, Vec::new()),
            Some((application, flags)) => {
                let flags_and_counter = vec![flags, 0, 0, 1, 7];
                let [application, signed] = [application.as_bytes(), &signed].map(|bytes| digest(&SHA256, bytes));
                ([application.as_ref(), &flags_and_counter, signed.as_ref()].concat(), flags_and_counter)
            }
        };
        Signature {
            version: 1,
            key: self.blob(),
            namespace: namespace.into(),
            reserved: Vec::new(),
            hash: b"sha512".into(),
            signature: [strings(&[self.algorithm().as_bytes(), self.pair().sign(&signed).as_ref()]), trailer].concat(),
        }
    }

    pub fn blob(self) -> Vec<u8> {
        let application = self.hardware.map(|(application, _)| strings(&[application.as_bytes()]));
        [strings(&[self.algorithm().as_bytes(), self.pair().public_key().as_ref()]), application.unwrap_or_default()]
            .concat()
    }

    fn algorithm(self) -> &'static str {
        if self.hardware.is_some() { "sk-ssh-ed25519@openssh.com" } else { "ssh-ed25519" }
    }

    fn pair(self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&[self.seed; 32]).unwrap()
    }
}

impl Signature {
    pub fn bytes(&self) -> Vec<u8> {
        let fields = strings(&[&self.key, &self.namespace, &self.reserved, &self.hash, &self.signature]);
        [&b"SSHSIG"[..], &self.version.to_be_bytes(), &fields].concat()
    }

    pub fn armored(&self) -> String {
        armor(&self.bytes())
    }
}

pub fn armor(bytes: &[u8]) -> String {
    let encoded = BASE64_STANDARD.encode(bytes);
    let lines: Vec<_> = encoded.as_bytes().chunks(70).map(String::from_utf8_lossy).collect();
    format!("-----BEGIN SSH SIGNATURE-----\n{}\n-----END SSH SIGNATURE-----\n", lines.join("\n"))
}

pub fn strings(fields: &[&[u8]]) -> Vec<u8> {
    fields.iter().flat_map(|field| [&(field.len() as u32).to_be_bytes()[..], field].concat()).collect()
}
