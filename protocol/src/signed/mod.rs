//! What an operator signs, and how it is checked.

pub mod canonical;
mod deed;
mod describe;
mod keys;
mod op;
mod sshsig;

pub use deed::{Deed, Intent, KeyChange, VERSION_CHANGE, VolumeRef};
pub use describe::{describe, literal};
pub use keys::{KeySet, PublicKey};
pub use op::{Addressee, CLOCK_TOLERANCE_SECONDS, MAX_OP_BYTES, Op, Refusal, Verified, verify};
pub use sshsig::{MAX_SIGNATURE_BYTES, MAX_SIGNATURES, Namespace, SignatureFault, quorum, signer_of};
