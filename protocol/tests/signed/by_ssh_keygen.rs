//! OpenSSH and the verifier must agree.

use std::{
    fs::{self, File},
    process::Command,
};

use tempfile::TempDir;

use super::{
    forge::{Key, PIN_ENTERED, TOUCHED},
    framing,
};
use cairn_protocol::signed::{Namespace, PublicKey, SignatureFault, signer_of};

struct OpenSsh(TempDir);

impl OpenSsh {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// What it prints, if it succeeds. `line` is split at spaces.
    fn run(&self, line: &str, input: &[u8]) -> Option<String> {
        self.save("input", input);
        let mut command = Command::new("ssh-keygen");
        command.args(line.split(' ')).current_dir(self.0.path()).env_remove("SSH_AUTH_SOCK");
        let output = command.stdin(File::open(self.0.path().join("input")).unwrap()).output().unwrap();
        output.status.success().then(|| String::from_utf8(output.stdout).unwrap())
    }

    fn save(&self, name: &str, contents: &[u8]) {
        fs::write(self.0.path().join(name), contents).unwrap();
    }

    /// The key's file has the name of its type. The two spaces are an empty passphrase.
    fn generate(&self, kind: &str) -> String {
        self.run(&format!("-q -N  -C  -t {kind} -f {kind}"), b"").unwrap();
        fs::read_to_string(self.0.path().join(format!("{kind}.pub"))).unwrap().trim().into()
    }

    fn accepts(&self, key: &PublicKey, signature: &str, message: &str) -> bool {
        self.save("allowed", format!("operator {key}\n").as_bytes());
        self.save("signature", signature.as_bytes());
        self.run("-Y verify -f allowed -I operator -n cairn-op-v1 -s signature", message.as_bytes()).is_some()
    }
}

#[test]
fn its_signatures_hold_over_their_own_bytes_and_namespace_only() {
    let openssh = OpenSsh::new();
    let key: PublicKey = openssh.generate("ed25519").parse().unwrap();
    assert!(openssh.run("-lf ed25519.pub", b"").unwrap().contains(&format!(" {} ", key.fingerprint())));
    for message in [&b""[..], b"{}", "é\r\n\0".as_bytes(), &[0xFF; 70_000]] {
        for hash in ["sha256", "sha512"] {
            let line = format!("-Y sign -f ed25519 -n cairn-op-v1 -O hashalg={hash}");
            let signature = openssh.run(&line, message).unwrap();
            assert_eq!(signer_of(&signature, Namespace::Op, message), Ok(key.clone()));
            let longer = [message, b"\n"].concat();
            assert_eq!(signer_of(&signature, Namespace::Op, &longer), Err(SignatureFault::NotOverTheseBytes));
            let as_release = signer_of(&signature, Namespace::Release, message);
            assert_eq!(as_release, Err(SignatureFault::WrongNamespace(Namespace::Release)));
        }
    }
}

#[test]
fn other_types_of_key_and_certificates_are_refused_by_name() {
    let openssh = OpenSsh::new();
    for kind in ["ecdsa", "rsa"] {
        assert!(openssh.generate(kind).parse::<PublicKey>().is_err());
    }
    openssh.generate("ed25519");
    openssh.run("-q -s ecdsa -I operator ed25519.pub", b"").unwrap();
    for file in ["ecdsa", "rsa", "ed25519-cert.pub"] {
        let signature = openssh.run(&format!("-Y sign -f {file} -n cairn-op-v1"), b"{}").unwrap();
        assert_eq!(signer_of(&signature, Namespace::Op, b"{}"), Err(SignatureFault::OtherAlgorithm), "{file}");
    }
}

#[test]
fn both_accept_what_is_built_from_the_specifications() {
    let openssh = OpenSsh::new();
    let hardware = [Key::on_hardware(1, "ssh:", TOUCHED), Key::on_hardware(1, "ssh:cairn", TOUCHED | PIN_ENTERED)];
    for key in hardware.into_iter().chain([Key::plain(1)]) {
        for reserved in ["", "for later"] {
            let mut parts = key.parts("cairn-op-v1", "{}");
            parts.reserved = reserved.into();
            assert!(openssh.accepts(&key.public(), &parts.armored(), "{}"), "{} {reserved}", key.public());
            assert_eq!(signer_of(&parts.armored(), Namespace::Op, b"{}"), Ok(key.public()));
        }
    }
}

#[test]
fn it_refuses_the_malformed_ones_too() {
    let openssh = OpenSsh::new();
    for key in framing::keys() {
        for (what, signature, _) in framing::malformed(key) {
            assert!(!openssh.accepts(&key.public(), &signature, "{}"), "{what}");
        }
    }
}
