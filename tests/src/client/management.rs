//! The client's side of NFD's management protocol, as strict about replies as ndn-cxx.

use std::sync::{Mutex, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use poolcache_wire::management::{
    ControlParameters, ControlResponse, FaceQueryFilter, FaceStatus, FibEntry, ForwarderStatus,
    NextHop, Record, Scope, Signing, Verb,
};
use poolcache_wire::{Component, NameBuf, types};

use super::packets::random;
use super::{Client, Encode, Received, interest};
use crate::eventually;

/// No dataset that a test asks for comes near this.
const MAX_SEGMENTS: u64 = 10_000;

/// The timestamp and nonce for a command that is sent now.
pub fn signing() -> Signing {
    let unix_ms = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
    Signing { unix_ms: unix_ms as u64, nonce: random(), ..Signing::default() }
}

fn response(reply: &Received) -> Result<ControlResponse> {
    ControlResponse::parse(reply.data().content()).context("the reply is no ControlResponse")
}

impl Client {
    /// Sends the RIB command that `encode` makes, and returns the reply. NFD refuses a command
    /// whose timestamp is not later than that of the last one from any face, so these commands are
    /// serialised.
    pub fn rib_request(&mut self, encode: impl FnOnce(Signing) -> Vec<u8>) -> Result<Received> {
        static LAST_MS: Mutex<u64> = Mutex::new(0);
        let mut last_ms = LAST_MS.lock().unwrap_or_else(PoisonError::into_inner);
        let now = signing();
        *last_ms = now.unix_ms.max(*last_ms + 1);
        self.fetch(&encode(Signing { unix_ms: *last_ms, ..now }))
    }

    /// Sends a command's Interest, and gives the reply whatever its code.
    pub fn control(&mut self, interest: impl Encode) -> Result<ControlResponse> {
        response(&self.fetch(interest)?)
    }

    /// Signs and sends a command, and gives the reply whatever its code.
    pub fn try_command(&mut self, verb: Verb, with: &ControlParameters) -> Result<ControlResponse> {
        let encode = |signing| verb.interest(Scope::Localhost, with, signing);
        match verb {
            Verb::RibRegister | Verb::RibUnregister => response(&self.rib_request(encode)?),
            _ => self.control(&encode(signing())),
        }
    }

    /// The body of the reply to a command, which must succeed with the fields that its verb has.
    pub fn command(&mut self, verb: Verb, with: &ControlParameters) -> Result<ControlParameters> {
        let ControlResponse { code, text, body } = self.try_command(verb, with)?;
        ensure!(code == 200, "{verb:?} was refused: {code} {text:?}");
        let body = body.with_context(|| format!("the reply to {verb:?} has no body"))?;
        verb.check_reply(&body).with_context(|| format!("in the reply to {verb:?}"))?;
        Ok(body)
    }

    /// The forwarder's number for this face, which must be local.
    pub fn face_id(&mut self) -> Result<u64> {
        self.command(Verb::FaceUpdate, &ControlParameters::default())?.face_id.context("no FaceId")
    }

    /// Registers a prefix for this face, waits until the FIB has it, and gives the face's number.
    pub fn register(&mut self, prefix: &NameBuf) -> Result<u64> {
        self.add_route(&ControlParameters { name: Some(prefix.clone()), ..Default::default() })
    }

    /// Registers any route, waits until the FIB has it, and gives the number of its face.
    pub fn add_route(&mut self, route: &ControlParameters) -> Result<u64> {
        let body = self.command(Verb::RibRegister, route)?;
        let (prefix, face) = body.name.zip(body.face_id).context("no Name or FaceId")?;
        // NFD replies first and changes its FIB afterwards.
        eventually(&format!("a next hop for {prefix}"), || {
            Ok(self.next_hops(&prefix)?.iter().any(|hop| hop.face_id == face).then_some(face))
        })
    }

    /// Creates a face to a canonical URI, and gives its number.
    pub fn create_face(&mut self, uri: &str) -> Result<u64> {
        let request = ControlParameters { uri: Some(uri.into()), ..Default::default() };
        self.command(Verb::FaceCreate, &request)?.face_id.context("no FaceId")
    }

    /// The content of every segment of the newest version of a dataset. NFD serves the same version
    /// for a second, so a test must wait for a change to appear.
    pub fn dataset_bytes(&mut self, dataset: &NameBuf) -> Result<Vec<u8>> {
        let mut segment = self.fetch(interest(dataset).can_be_prefix(true).must_be_fresh(true))?;
        let count = dataset.as_name().len();
        let version = segment.name.as_name().prefix(count + 1).to_buf();
        ensure!(
            version.as_name().get(count).is_some_and(|c| c.number(types::VERSION).is_some()),
            "{segment} has no version after the dataset's name"
        );
        let mut content = Vec::new();
        for number in 0..MAX_SEGMENTS {
            let mut name = version.clone();
            name.push_number(types::SEGMENT, number);
            if segment.name != name {
                segment = self.fetch(interest(&name))?;
            }
            content.extend_from_slice(segment.data().content());
            if segment.data().final_block().and_then(|c| c.number(types::SEGMENT)) == Some(number) {
                return Ok(content);
            }
        }
        anyhow::bail!("{version} has no last segment")
    }

    /// The records of a dataset such as `("fib", "list")`.
    pub fn dataset<R: Record>(&mut self, module: &str, verb: &str) -> Result<Vec<R>> {
        let bytes = self.dataset_bytes(&Scope::Localhost.name(module, verb))?;
        R::parse_list(&bytes).with_context(|| format!("in the dataset {module}/{verb}"))
    }

    /// The dataset `status/general`.
    pub fn general_status(&mut self) -> Result<ForwarderStatus> {
        let bytes = self.dataset_bytes(&Scope::Localhost.name("status", "general"))?;
        ForwarderStatus::parse_fields(&bytes).context("in the dataset status/general")
    }

    /// The dataset `faces/query`.
    pub fn query_faces(&mut self, filter: &FaceQueryFilter) -> Result<Vec<FaceStatus>> {
        let mut name = Scope::Localhost.name("faces", "query");
        name.push(Component::generic(&filter.to_vec()));
        FaceStatus::parse_list(&self.dataset_bytes(&name)?).context("in the dataset faces/query")
    }

    /// The next hops of exactly this prefix in `fib/list`.
    pub fn next_hops(&mut self, prefix: &NameBuf) -> Result<Vec<NextHop>> {
        let fib: Vec<FibEntry> = self.dataset("fib", "list")?;
        Ok(fib.into_iter().filter(|e| e.name == *prefix).flat_map(|e| e.next_hops).collect())
    }
}
