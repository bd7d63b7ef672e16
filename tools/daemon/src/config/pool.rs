//! Checks the `[pool]` table.

use std::fs::File;
use std::io::Read;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use poolcache_faces::FaceUri;
use toml::Spanned;

use super::error::{ConfigError, ConfigText};
use super::file::{self, Scalar};
use super::member_name::MemberName;

const MAX_WEIGHT: u32 = 10_000;
const MAX_SECRET_BYTES: u64 = 4096;
/// The placeholder in the manual's examples.
const EXAMPLE_SECRET: &[u8] = b"made by openssl rand -hex 32";

/// One entry of `members`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MemberConfig {
    pub name: MemberName,
    pub address: SocketAddr,
    pub weight: u32,
}

/// This node's part in a pool. It has no `Debug`, which would print the secret.
#[derive(Clone, PartialEq, Eq)]
pub struct PoolConfig {
    pub me: MemberConfig,
    /// The UDP listener on this member's address, or on the wildcard address with its port.
    pub listener: FaceUri,
    /// The other members that the file names.
    pub others: Vec<MemberConfig>,
    /// The first secret signs messages. Any of them verifies one.
    pub secrets: Vec<Vec<u8>>,
    pub probe_interval: Duration,
    pub share_routes: bool,
}

impl ConfigText {
    pub(super) fn pool(
        &self,
        table: &Spanned<file::Pool>,
        listen: &[FaceUri],
    ) -> Result<PoolConfig, ConfigError> {
        let pool = table.get_ref();
        let mut members: Vec<MemberConfig> = Vec::new();
        for entry in pool.members.iter() {
            let member = self.member(entry)?;
            if members.iter().any(|earlier| earlier.name == member.name) {
                let cause =
                    format!("two members are called \"{}\"; give each its own name", member.name);
                return Err(self.error(entry.name.span(), cause));
            }
            if let Some(earlier) = members.iter().find(|earlier| earlier.address == member.address)
            {
                let cause = format!("this is the address of member \"{}\" too", earlier.name);
                return Err(self.error(entry.address.span(), cause));
            }
            if members
                .first()
                .is_some_and(|first| first.address.is_ipv4() != member.address.is_ipv4())
            {
                return Err(
                    self.error(entry.address.span(), "members must all use IPv4, or all IPv6")
                );
            }
            members.push(member);
        }
        let node = pool.node.get_ref();
        let place = members.iter().position(|member| member.name == *node).ok_or_else(|| {
            self.error(
                pool.node.span(),
                format!(
                    "this node, \"{node}\", is not among pool.members; add it with its address"
                ),
            )
        })?;
        let me = members.remove(place);
        let listener = listen
            .iter()
            .find(|uri| matches!(uri, FaceUri::Udp(bound) if covers(*bound, me.address)));
        let listener = listener.cloned().ok_or_else(|| {
            let cause = format!(
                "this node does not listen on its own address; add \"udp://{}\" to `listen`",
                me.address
            );
            self.error(pool.members[place].address.span(), cause)
        })?;
        let secret = self.secret(&pool.secret, &pool.secret_file)?;
        let secret = secret
            .ok_or_else(|| self.error(table.span(), "[pool] needs `secret` or `secret_file`"))?;
        let other = self.secret(&pool.other_secret, &pool.other_secret_file)?;
        let probe_ms = self.in_range(pool.probe_interval_ms.as_ref(), 20..=60_000)?.unwrap_or(200);
        let secrets = [secret].into_iter().chain(other).collect();
        Ok(PoolConfig {
            me,
            listener,
            others: members,
            secrets,
            probe_interval: Duration::from_millis(probe_ms),
            share_routes: pool.share_routes,
        })
    }

    fn member(&self, entry: &file::Member) -> Result<MemberConfig, ConfigError> {
        let usable =
            |at: SocketAddr| !at.ip().is_unspecified() && !at.ip().is_multicast() && at.port() != 0;
        match self.uri(&entry.address)? {
            FaceUri::Udp(address) if usable(address) => {
                let weight = self.in_range(entry.weight.as_ref(), 0..=MAX_WEIGHT)?.unwrap_or(1);
                Ok(MemberConfig { name: entry.name.get_ref().clone(), address, weight })
            }
            _ => Err(self.error(
                entry.address.span(),
                "a member's address is udp://HOST:PORT, as the other members reach it",
            )),
        }
    }

    fn secret(
        &self,
        text: &Option<Spanned<Scalar>>,
        file: &Option<Spanned<String>>,
    ) -> Result<Option<Vec<u8>>, ConfigError> {
        let (secret, span) = match (text, file) {
            (None, None) => return Ok(None),
            (Some(_), Some(file)) => {
                return Err(self.error(file.span(), "give the secret or its file, not both"));
            }
            (Some(text), None) => (text.get_ref().0.clone().into_bytes(), text.span()),
            (None, Some(file)) => {
                let path = Path::new(&self.path).with_file_name("").join(file.get_ref());
                let mut bytes = Vec::new();
                let read = File::open(&path)
                    .and_then(|file| file.take(MAX_SECRET_BYTES + 1).read_to_end(&mut bytes));
                read.map_err(|error| {
                    self.error(file.span(), format!("cannot read {}: {error}", path.display()))
                })?;
                (bytes, file.span())
            }
        };
        // Trimmed, because an editor's final newline must not make members' secrets differ.
        match secret.trim_ascii() {
            [] => Err(self.error(span, "the secret is empty; `openssl rand -hex 32` makes one")),
            EXAMPLE_SECRET => Err(self.error(span, "this is the manual's example, which anybody can read; put the output of `openssl rand -hex 32` here")),
            _ if secret.len() as u64 > MAX_SECRET_BYTES => {
                Err(self.error(span, format!("a secret has at most {MAX_SECRET_BYTES} bytes")))
            }
            secret => Ok(Some(secret.to_vec())),
        }
    }
}

fn covers(bound: SocketAddr, address: SocketAddr) -> bool {
    let any = bound.ip().is_unspecified() && bound.is_ipv4() == address.is_ipv4();
    bound.port() == address.port() && (any || bound.ip() == address.ip())
}
