//! Management Interests: their names, their two signed forms, and the fields that each verb takes.

use sha2::{Digest, Sha256};

use super::{ControlParameters, PrefixAnnouncement, Record};
use crate::{Component, Data, Error, Interest, InterestBuilder, NameBuf, Nonce, tlv, types};

/// Where a management name starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// `/localhost/nfd`
    Localhost,
    /// `/localhop/nfd`
    Localhop,
}

impl Scope {
    fn label(self) -> &'static str {
        match self {
            Self::Localhost => "localhost",
            Self::Localhop => "localhop",
        }
    }

    /// The name of a command or dataset, such as `/localhost/nfd/faces/list`.
    pub fn name(self, module: &str, verb: &str) -> NameBuf {
        [self.label(), "nfd", module, verb].into_iter().map(Component::generic).collect()
    }
}

/// Where a command carries its signature.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Form {
    /// In the elements after ApplicationParameters, as packet format v0.3 has it.
    #[default]
    SignedInterest,
    /// In four more name components: timestamp, nonce, SignatureInfo and SignatureValue.
    NameComponents,
}

/// How to sign a command. The signature is a DigestSha256.
#[derive(Clone, Copy, Debug, Default)]
pub struct Signing {
    /// Where the signature goes.
    pub form: Form,
    /// The time since the Unix epoch.
    pub unix_ms: u64,
    /// Tells this command from every other; its low half is the Interest's nonce too.
    pub nonce: u64,
}

/// Why a command, or the body of its reply, is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// The parameters do not decode.
    #[error("malformed parameters: {0}")]
    Malformed(#[from] Error),
    /// A field that the verb needs is absent.
    #[error("{0} is required but missing")]
    Missing(&'static str),
    /// A field that the verb does not take is present.
    #[error("{0} is forbidden but present")]
    Forbidden(&'static str),
    /// A field has a value that the verb does not take.
    #[error("{0} has an invalid value")]
    Invalid(&'static str),
}

/// Each row is `Variant = module, verb, request fields => reply fields`; `?` marks an optional one.
macro_rules! verbs {
    ($($variant:ident = $module:literal, $verb:literal, $request:literal => $reply:literal;)*) => {
        /// The commands.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Verb {
            $(#[doc = concat!("`", $module, "/", $verb, "`")] $variant,)*
        }

        const VERBS: &[(Verb, [&str; 4])] =
            &[$((Verb::$variant, [$module, $verb, $request, $reply]),)*];
    };
}

verbs! {
    FaceCreate = "faces", "create",
        "Uri LocalUri? Flags? Mask? FacePersistency? Interval? Threshold? Mtu?"
        => "FaceId Uri LocalUri Flags FacePersistency Interval? Threshold? Mtu?";
    FaceUpdate = "faces", "update",
        "FaceId? Flags? Mask? FacePersistency? Interval? Threshold? Mtu?"
        => "FaceId Flags FacePersistency Interval? Threshold? Mtu?";
    FaceDestroy = "faces", "destroy", "FaceId" => "FaceId";
    FibAddNextHop = "fib", "add-nexthop", "Name FaceId? Cost?" => "Name FaceId Cost";
    FibRemoveNextHop = "fib", "remove-nexthop", "Name FaceId?" => "Name FaceId";
    CsConfig = "cs", "config", "Capacity? Flags? Mask?" => "Capacity Flags";
    CsErase = "cs", "erase", "Name Count?" => "Name Capacity? Count";
    StrategySet = "strategy-choice", "set", "Name Strategy" => "Name Strategy";
    StrategyUnset = "strategy-choice", "unset", "Name" => "Name";
    RibRegister = "rib", "register", "Name FaceId? Origin? Cost? Flags? ExpirationPeriod?"
        => "Name FaceId Origin Cost Flags ExpirationPeriod?";
    RibUnregister = "rib", "unregister", "Name FaceId? Origin?" => "Name FaceId Origin";
    RibAnnounce = "rib", "announce", "" => "Name FaceId Origin Cost Flags ExpirationPeriod?";
}

impl Verb {
    fn row(self) -> [&'static str; 4] {
        VERBS[self as usize].1
    }

    /// The command's name up to its parameters.
    pub fn name(self, scope: Scope) -> NameBuf {
        let [module, verb, ..] = self.row();
        scope.name(module, verb)
    }

    /// Checks a request's fields as NFD does. It fills in no default.
    pub fn check_request(self, request: &ControlParameters) -> Result<(), CommandError> {
        let [.., fields, _] = self.row();
        check_fields(fields, request)?;
        match self {
            _ if fields.contains("Mask") && request.flags.is_some() != request.mask.is_some() => {
                Err(CommandError::Missing(if request.mask.is_some() { "Flags" } else { "Mask" }))
            }
            Self::FaceDestroy if request.face_id == Some(0) => Err(CommandError::Invalid("FaceId")),
            Self::CsErase if request.count == Some(0) => Err(CommandError::Invalid("Count")),
            Self::StrategyUnset if request.name == Some(NameBuf::new()) => {
                Err(CommandError::Invalid("Name"))
            }
            _ => Ok(()),
        }
    }

    /// Checks the body of a successful reply as ndn-cxx does.
    pub fn check_reply(self, body: &ControlParameters) -> Result<(), CommandError> {
        let [.., fields] = self.row();
        check_fields(fields, body)?;
        match self {
            _ if body.face_id == Some(0) => Err(CommandError::Invalid("FaceId")),
            Self::CsErase if body.capacity == Some(0) => Err(CommandError::Invalid("Capacity")),
            Self::StrategyUnset => self.check_request(body),
            _ => Ok(()),
        }
    }

    /// The signed Interest of this command. For `rib/announce`, see [`Verb::announce`].
    pub fn interest(self, scope: Scope, request: &ControlParameters, signing: Signing) -> Vec<u8> {
        let mut name = self.name(scope);
        name.push(Component::generic(&request.to_vec()));
        sign(name, &[], signing)
    }

    /// The signed Interest of `rib/announce` for the Data of a [`PrefixAnnouncement`]. Only
    /// [`Form::SignedInterest`] has room for that, so it is always used.
    pub fn announce(scope: Scope, announcement: &[u8], signing: Signing) -> Vec<u8> {
        let signing = Signing { form: Form::SignedInterest, ..signing };
        sign(Self::RibAnnounce.name(scope), announcement, signing)
    }
}

fn check_fields(allowed: &str, p: &ControlParameters) -> Result<(), CommandError> {
    let fields = [
        ("Name", p.name.is_some()),
        ("FaceId", p.face_id.is_some()),
        ("Uri", p.uri.is_some()),
        ("LocalUri", p.local_uri.is_some()),
        ("Origin", p.origin.is_some()),
        ("Cost", p.cost.is_some()),
        ("Capacity", p.capacity.is_some()),
        ("Count", p.count.is_some()),
        ("Flags", p.flags.is_some()),
        ("Mask", p.mask.is_some()),
        ("Strategy", p.strategy.is_some()),
        ("ExpirationPeriod", p.expiration_ms.is_some()),
        ("FacePersistency", p.persistency.is_some()),
        ("Interval", p.congestion_interval_ns.is_some()),
        ("Threshold", p.congestion_threshold.is_some()),
        ("Mtu", p.mtu.is_some()),
    ];
    fields.into_iter().try_for_each(|(field, present)| {
        match allowed.split(' ').find(|word| word.trim_end_matches('?') == field) {
            None if present => Err(CommandError::Forbidden(field)),
            Some(word) if word == field && !present => Err(CommandError::Missing(field)),
            _ => Ok(()),
        }
    })
}

fn sign(mut name: NameBuf, parameters: &[u8], signing: Signing) -> Vec<u8> {
    const DIGEST_SHA256: u64 = 0;
    let nonce = Nonce(signing.nonce as u32);
    if signing.form == Form::NameComponents {
        let (mut info, mut value) = (Vec::new(), Vec::new());
        tlv::put_nested(&mut info, types::SIGNATURE_INFO, |out| {
            tlv::put_uint(out, types::SIGNATURE_TYPE, DIGEST_SHA256);
        });
        name.push_number(types::GENERIC, signing.unix_ms);
        name.push_number(types::GENERIC, signing.nonce).push(Component::generic(&info));
        tlv::put(&mut value, types::SIGNATURE_VALUE, &Sha256::digest(name.as_name().as_bytes()));
        name.push(Component::generic(&value));
        return InterestBuilder::new(name.as_name()).must_be_fresh(true).nonce(nonce).to_vec();
    }
    let mut tail = Vec::new();
    tlv::put(&mut tail, types::APPLICATION_PARAMETERS, parameters);
    tlv::put_nested(&mut tail, types::INTEREST_SIGNATURE_INFO, |out| {
        tlv::put_uint(out, types::SIGNATURE_TYPE, DIGEST_SHA256);
        tlv::put(out, types::SIGNATURE_NONCE, &signing.nonce.to_be_bytes());
        tlv::put_uint(out, types::SIGNATURE_TIME, signing.unix_ms);
    });
    let signature =
        Sha256::new_with_prefix(name.as_name().as_bytes()).chain_update(&tail).finalize();
    tlv::put(&mut tail, types::INTEREST_SIGNATURE_VALUE, &signature);
    let mut interest = Vec::new();
    tlv::put_nested(&mut interest, types::INTEREST, |out| {
        tlv::put_nested(out, types::NAME, |out| {
            out.extend_from_slice(name.as_name().as_bytes());
            tlv::put(out, types::PARAMETERS_DIGEST, &Sha256::digest(&tail));
        });
        tlv::put_head(out, types::MUST_BE_FRESH, 0);
        tlv::put(out, types::NONCE, &nonce.0.to_be_bytes());
        out.extend_from_slice(&tail);
    });
    interest
}

/// An Interest under `/localhost/nfd` or `/localhop/nfd`: a command, or a request for a dataset.
#[derive(Clone, Copy, Debug)]
pub struct Command<'a> {
    interest: Interest<'a>,
    /// Where its name starts.
    pub scope: Scope,
    /// The third component, such as `faces`.
    pub module: &'a str,
    /// The fourth component, such as `create` or `list`.
    pub action: &'a str,
}

impl<'a> Command<'a> {
    /// `None` unless the name starts with a [`Scope`] and two components of text.
    pub fn parse(interest: &Interest<'a>) -> Option<Self> {
        let mut components = interest.name().components();
        let mut word = || {
            str::from_utf8(components.next().filter(|c| c.typ() == types::GENERIC)?.value()).ok()
        };
        let (top, "nfd", module, action) = (word()?, word()?, word()?, word()?) else {
            return None;
        };
        let scope = [Scope::Localhost, Scope::Localhop].into_iter().find(|s| s.label() == top)?;
        Some(Self { interest: *interest, scope, module, action })
    }

    /// The command that is named; `None` for a dataset and for an unknown name.
    pub fn verb(&self) -> Option<Verb> {
        VERBS.iter().find(|(_, row)| row[..2] == [self.module, self.action]).map(|&(verb, _)| verb)
    }

    /// The record in the fifth component, such as the filter of `faces/query`.
    pub fn argument<R: Record>(&self) -> Result<R, Error> {
        R::parse(self.interest.name().get(4).ok_or(Error::MissingElement)?.value())
    }

    /// The parameters, checked against what the verb takes.
    pub fn parameters(&self) -> Result<ControlParameters, CommandError> {
        let request = self.argument()?;
        self.verb().ok_or(Error::InvalidName)?.check_request(&request)?;
        Ok(request)
    }

    /// The announcement that `rib/announce` carries.
    pub fn announcement(&self) -> Result<PrefixAnnouncement, Error> {
        let mut rest = self.interest.parameters().ok_or(Error::MissingElement)?;
        while !rest.is_empty() {
            let from_here = rest;
            if tlv::take(&mut rest)?.typ == types::DATA {
                let data = Data::parse(&from_here[..from_here.len() - rest.len()])?;
                return PrefixAnnouncement::parse(&data);
            }
        }
        Err(Error::MissingElement)
    }
}
