//! What an operator signs, and how it is checked.

pub mod canonical;
mod describe;
mod keys;
mod op;
mod op_kind;
mod sshsig;

pub use describe::{describe, literal};
pub use keys::{KeySet, PublicKey};
pub use op::{Addressee, CLOCK_TOLERANCE_SECONDS, MAX_OP_BYTES, Op, Refusal, Verified, verify};
pub use op_kind::{Intent, KeyChange, OpKind, VERSION_CHANGE, VolumeRef};
pub use sshsig::{MAX_SIGNATURE_BYTES, MAX_SIGNATURES, Namespace, SignatureFault, quorum, signer_of};
