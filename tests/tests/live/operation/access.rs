//! Who may give which command.

use anyhow::Result;
use poolcache_tests::{Client, Forwarder, Node, data, interest, name, signing};
use poolcache_wire::NackReason;
use poolcache_wire::management::{ControlParameters, Scope, Verb};
use rustix::process::{Gid, Uid};

fn named(prefix: &str) -> ControlParameters {
    ControlParameters { name: Some(name(prefix)), ..Default::default() }
}

/// Checks that `client` may look after its own face, and nothing else unless it is an operator.
fn has_rights(node: &Node, mut client: Client, operator: bool) -> Result<()> {
    let mut other = node.connect()?;
    let others = ControlParameters { face_id: Some(other.face_id()?), ..Default::default() };
    client.register(&name("/mine"))?;
    client.command(
        Verb::FaceUpdate,
        &ControlParameters { flags: Some(1), mask: Some(1), ..Default::default() },
    )?;
    let multicast = Some(name("/localhost/nfd/strategy/multicast"));
    for (verb, with) in [
        (Verb::RibRegister, ControlParameters { face_id: others.face_id, ..named("/a") }),
        (Verb::RibUnregister, ControlParameters { face_id: others.face_id, ..named("/a") }),
        (Verb::FibAddNextHop, ControlParameters { face_id: others.face_id, ..named("/a") }),
        (Verb::FibRemoveNextHop, ControlParameters { face_id: others.face_id, ..named("/a") }),
        (Verb::RibRegister, named("/localhost/nfd/extension")),
        (Verb::FibAddNextHop, named("/localhop/nfd")),
        (Verb::StrategySet, ControlParameters { strategy: multicast, ..named("/a") }),
        (Verb::StrategyUnset, named("/a")),
        (Verb::CsConfig, ControlParameters { capacity: Some(5), ..Default::default() }),
        (Verb::CsErase, named("/")),
        (
            Verb::FaceCreate,
            ControlParameters {
                uri: Some(poolcache_tests::NodePlan::new()?.udp_uri()),
                ..Default::default()
            },
        ),
        (Verb::FaceUpdate, others.clone()),
        (Verb::FaceDestroy, others.clone()),
    ] {
        assert_eq!(
            client.try_command(verb, &with)?.code,
            if operator { 200 } else { 403 },
            "{verb:?}"
        );
    }
    assert_eq!(other.face_id().is_ok(), !operator);
    Ok(())
}

#[test]
fn the_daemons_user_is_an_operator_and_a_tcp_client_only_where_configured() -> Result<()> {
    let node = Node::start("")?;
    has_rights(&node, Client::connect(&node.tcp())?, false)?;
    has_rights(&node, node.connect()?, true)?;
    let node = Node::start("management.trust_loopback = true")?;
    has_rights(&node, Client::connect(&node.tcp())?, true)
}

#[test]
#[ignore = "needs root, to connect as another user"]
fn another_user_is_an_operator_only_in_the_configured_group() -> Result<()> {
    let node = Node::start("management.group = 4242")?;
    std::fs::set_permissions(node.dir(), std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
    for (group, operator) in [(4243, false), (4242, true)] {
        let address = node.unix();
        // Linux keeps credentials for each thread.
        let connect = std::thread::spawn(move || {
            rustix::thread::set_thread_groups(&[Gid::from_raw(group)])?;
            rustix::thread::set_thread_gid(Gid::from_raw(65_534))?;
            rustix::thread::set_thread_uid(Uid::from_raw(65_534))?;
            Client::connect(&address)
        });
        has_rights(&node, connect.join().expect("it does not panic")?, operator)?;
    }
    Ok(())
}

#[test]
fn another_host_registers_only_its_own_prefixes_and_only_where_configured() -> Result<()> {
    let command =
        |with: &ControlParameters| Verb::RibRegister.interest(Scope::Localhop, with, signing());
    let mut node = Node::start("")?;
    let (mut remote, mut consumer) = (Client::connect(&node.udp())?, node.connect()?);
    assert_eq!(remote.request(&command(&named("/a")))?.header().nack, Some(NackReason::NoRoute));

    node.reload("management.localhop = true")?;
    node.process.wait_for_output("reloaded")?;
    let for_another = ControlParameters { face_id: Some(consumer.face_id()?), ..named("/a") };
    assert_eq!(remote.control(&command(&for_another))?.code, 403);
    let list = Scope::Localhop.name("rib", "list");
    assert_eq!(remote.control(interest(&list).can_be_prefix(true))?.code, 403);
    assert_eq!(remote.control(&command(&named("/a")))?.code, 200);
    consumer.send(interest(&name("/a/1")))?;
    remote.expect_interest(&name("/a/1"))?;
    remote.send(data(&name("/a/1")))?;
    consumer.expect_data(&name("/a/1")).map(drop)
}

#[test]
fn long_prefixes_fill_the_rib_sooner() -> Result<()> {
    let node = Node::start("management.max_routes = 100")?;
    let mut application = Client::connect(&node.tcp())?;
    for (number, code) in [200, 200, 507].into_iter().enumerate() {
        let prefix = named(&format!("/{number}/{}", "x".repeat(3000)));
        assert_eq!(application.try_command(Verb::RibRegister, &prefix)?.code, code);
    }
    node.connect()?.register(&name("/operator")).map(drop)
}

#[test]
fn applications_leave_room_in_the_rib_for_operators() -> Result<()> {
    let node = Node::start("management.max_routes = 20")?;
    let (mut application, mut operator) = (Client::connect(&node.tcp())?, node.connect()?);
    let codes = (0..30)
        .map(|n| Ok(application.try_command(Verb::RibRegister, &named(&format!("/{n}")))?.code));
    let codes = codes.collect::<Result<Vec<_>>>()?;
    assert_eq!((codes[0], codes[29]), (200, 507));
    application.register(&name("/0"))?;
    operator.register(&name("/operator")).map(drop)
}
