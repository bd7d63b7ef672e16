//! Faces that `faces/create` names by a Uri and a LocalUri, as `nfdc` does.

use anyhow::Result;
use poolcache_tests::{Namespace, Node};
use poolcache_wire::management::{ControlParameters, Verb};

fn request(uri: &str, local_uri: &str) -> ControlParameters {
    let (uri, local_uri) = (Some(uri.into()), Some(local_uri.into()));
    ControlParameters { uri, local_uri, ..Default::default() }
}

#[test]
fn a_local_uri_is_refused_where_it_would_be_ignored() -> Result<()> {
    let node = Node::start("")?;
    let mut client = node.connect()?;
    for (uri, local_uri, code) in [
        ("udp4://127.0.0.1:9", "dev://lo", 406),
        ("ether://[02:00:00:00:00:01]", "udp4://127.0.0.1:9", 406),
        ("ether://[02:00:00:00:00:01]", "nonsense", 400),
    ] {
        assert_eq!(client.try_command(Verb::FaceCreate, &request(uri, local_uri))?.code, code);
    }
    Ok(())
}

#[test]
#[ignore = "needs root"]
fn a_local_uri_chooses_the_interface_of_an_ethernet_or_multicast_face() -> Result<()> {
    let (here, there) = (Namespace::new()?, Namespace::new()?);
    here.join(&there, "wire", ["10.0.0.1/24", "10.0.0.2/24"])?;
    here.enter(|| {
        let node = Node::start("")?;
        let mut client = node.connect()?;
        for uri in ["ether://[02:00:00:00:00:01]", "udp4://224.0.23.170:56363"] {
            let request = request(uri, "dev://wire");
            let face = client.command(Verb::FaceCreate, &request)?;
            assert_eq!(face.uri.as_deref(), Some(uri));
            let again = client.try_command(Verb::FaceCreate, &request)?;
            assert_eq!((again.code, again.body.and_then(|body| body.face_id)), (409, face.face_id));
        }
        Ok(())
    })
}
