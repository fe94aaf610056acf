//! Elections, roles, and who may connect.

use std::io::{Read, Write};
use std::net::TcpStream;

use millrace_proto::stratum::P4RoleConfig;
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;
use millrace_proto::v1::stream_message_response::Update as Response;
use millrace_proto::v1::{CapabilitiesRequest, Role, Uint128, WriteRequest};
use millrace_protocol::config::Grpc;
use prost_types::Any;

use super::*;
use crate::p4runtime::limits::{MAX_CONNECTIONS, MAX_CONTROLLERS_PER_ROLE, MAX_STREAMS};
use crate::p4runtime::{StartError, check};

pub fn role(name: &str, config: Option<P4RoleConfig>) -> Option<Role> {
    Some(Role { name: name.into(), id: 0, config: config.map(|config| Any::from_msg(&config).unwrap()) })
}

fn may_write(controller: &Controller) -> Code {
    code(controller.submit(controller.request(&[])))
}

#[test]
fn the_highest_id_is_primary_and_everyone_hears_of_a_change() {
    let rig = Rig::new();
    let mut first = rig.entities();
    let mut lower = rig.join(None, Some(5));
    assert_eq!(lower.advisory(), (AlreadyExists, Some(10)));
    assert_eq!(first.pending(), []);
    assert_eq!((may_write(&first), may_write(&lower)), (OK, PermissionDenied));

    lower.arbitrate(Some(11));
    assert_eq!((lower.advisory(), first.advisory()), ((OK, Some(11)), (AlreadyExists, Some(11))));
    assert_eq!((may_write(&first), may_write(&lower)), (PermissionDenied, OK));
    assert_eq!(code(first.set(Action::Verify, Some(config("bridge")))), PermissionDenied);

    first.election_id = Some(Uint128 { high: 1, low: 0 });
    first.arbitrate_for(1);
    assert_eq!((first.advisory().0, lower.advisory().0), (OK, AlreadyExists));
}

#[test]
fn nobody_is_promoted_when_the_primary_leaves_or_steps_down() {
    let rig = Rig::new();
    let first = rig.entities();
    let mut backup = rig.join(None, Some(5));
    backup.advisory();
    let in_its_name = first.request(&[]);
    assert_eq!(rig.metric("primary{role=\"default\"}"), 1);
    drop(first);
    assert_eq!(backup.advisory(), (NotFound, Some(10)));
    assert_eq!((may_write(&backup), code(backup.submit(in_its_name))), (PermissionDenied, PermissionDenied));
    assert_eq!(rig.metric("primary{role=\"default\"}"), 0);

    let mut again = rig.primary();
    assert_eq!(backup.advisory(), (AlreadyExists, Some(10)));
    again.arbitrate(Some(9));
    assert_eq!((again.advisory(), backup.advisory()), ((NotFound, Some(10)), (NotFound, Some(10))));
}

#[test]
fn an_unset_election_id_never_wins_but_zero_can() {
    let rig = Rig::new();
    let (mut first, mut second) = (rig.join(None, None), rig.join(None, None));
    assert_eq!((first.advisory(), second.advisory()), ((NotFound, None), (NotFound, None)));
    assert_eq!(may_write(&first), PermissionDenied);
    assert_eq!(rig.join(None, Some(0)).advisory(), (OK, Some(0)));
}

#[test]
fn bad_arbitration_ends_the_stream() {
    let rig = Rig::new();
    let _primary = rig.primary();
    let mut stranger = rig.try_connect().unwrap();
    stranger.arbitrate_for(2);
    assert_eq!(code(stranger.next()), NotFound);
    assert_eq!(code(rig.join(None, Some(10)).next()), InvalidArgument);
    let garbled = Any { type_url: "type.googleapis.com/stratum.P4RoleConfig".into(), value: vec![0xff] };
    assert_eq!(code(rig.join(Some(Role { config: Some(garbled), ..Role::default() }), None).next()), InvalidArgument);

    let later = |misstep: fn(&mut Controller)| {
        let mut backup = rig.join(None, None);
        backup.advisory();
        misstep(&mut backup);
        code(backup.next())
    };
    assert_eq!(later(|backup| backup.arbitrate_for(2)), FailedPrecondition);
    assert_eq!(later(|backup| backup.arbitrate(Some(10))), InvalidArgument);
    let change_role = |backup: &mut Controller| {
        backup.role = role("other", None);
        backup.arbitrate_for(1);
    };
    assert_eq!(later(change_role), FailedPrecondition);
}

#[test]
fn calls_are_checked_for_device_then_role_then_primary_then_pipeline() {
    let rig = Rig::new();
    let primary = rig.primary();
    let anonymous = WriteRequest { election_id: None, ..primary.request(&[]) };
    assert_eq!(code(primary.submit(WriteRequest { device_id: 2, ..anonymous.clone() })), NotFound);
    assert_eq!(code(primary.submit(WriteRequest { role: "unknown".into(), ..anonymous.clone() })), NotFound);
    assert_eq!(code(primary.submit(anonymous)), PermissionDenied);
    let refusal = primary.submit(primary.request(&[])).unwrap_err();
    assert_eq!((refusal.code(), refusal.details()), (FailedPrecondition, &[][..]));
    assert_eq!([2, 1].map(|device| code(primary.try_read(device, &[]).1)), [NotFound, FailedPrecondition]);

    let version = |device_id| rig.wait(rig.client().capabilities(CapabilitiesRequest { device_id }));
    assert_eq!([0, 1, 2].map(version).map(code), [OK, OK, NotFound]);
    assert_eq!(version(0).unwrap().into_inner().p4runtime_api_version, "1.5.0");
}

#[test]
fn each_role_has_its_own_primary_and_reads_its_own_entries() {
    let rig = Rig::new();
    let default = rig.entities();
    let mut named = rig.join(role("routing", None), Some(10));
    let mut numbered = rig.join(Some(Role { id: 7, ..Role::default() }), Some(10));
    for (controller, address) in [(&mut named, 1), (&mut numbered, 2)] {
        assert_eq!(controller.advisory(), (OK, Some(10)));
        controller.info = default.info.clone();
        controller.expect(OK, Insert, &bridge(address, 1));
    }
    named.finds(&entry("bridge", ""), &[bridge(1, 1)]);
    default.finds(&entry("bridge", ""), &[bridge(1, 1), bridge(2, 1)]);
}

#[test]
fn advisories_carry_the_primarys_role_config() {
    let rig = Rig::new();
    let with = |value| {
        Some(Role { name: "r".into(), id: 0, config: Some(Any { type_url: "a/b".into(), value: vec![value] }) })
    };
    let told = |controller: &mut Controller| match controller.next() {
        Ok(Response::Arbitration(advisory)) => advisory.role,
        other => panic!("{other:?}"),
    };
    let mut primary = rig.join(with(1), Some(2));
    assert_eq!(told(&mut primary), with(1));
    let mut backup = rig.join(with(9), Some(1));
    assert_eq!(told(&mut backup), with(1));
    primary.role = with(3);
    primary.arbitrate_for(1);
    assert_eq!((told(&mut primary), told(&mut backup)), (with(3), with(3)));
}

#[test]
fn a_stratum_role_config_confines_its_role() {
    let rig = Rig::new();
    let default = rig.entities();
    let scope = P4RoleConfig { exclusive_p4_ids: vec![default.id("bridge")], ..Default::default() };
    let mut confined = rig.join(role("l2", Some(scope.clone())), Some(1));
    confined.advisory();
    confined.info = default.info.clone();
    confined.expect(OK, Insert, &bridge(1, 1));
    confined.expect(PermissionDenied, Insert, &acl(1, &action("drop", &[])));
    assert_eq!(code(confined.set(Action::Verify, Some(config("bridge")))), PermissionDenied);
    confined.finds("table_entry {}", &[bridge(1, 1)]);
    assert_eq!(code(rig.join(role("rival", Some(scope)), Some(1)).next()), InvalidArgument);
}

#[test]
fn a_new_primary_waits_for_the_write_in_flight() {
    let rig = Rig::new();
    let mut old = rig.entities();
    let (mut client, request) = (old.client.clone(), old.request(&[(Insert, &bridge(1, 1))]));
    let (stalled, mut new) = (rig.dataplane.engine.lock().unwrap(), rig.try_connect().unwrap());
    rig.dataplane.commands.lock().unwrap().clear();
    let write = rig.runtime.spawn(async move { client.write(request).await });
    while rig.dataplane.commands.lock().unwrap().is_empty() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    new.arbitrate(Some(11));
    assert_eq!(old.pending(), []);
    drop(stalled);
    assert_eq!((code(rig.wait(write).unwrap()), new.advisory()), (OK, (OK, Some(11))));
}

#[test]
fn election_ids_outlast_the_agent_but_not_the_dataplane() {
    let rig = Rig::new();
    let mut primary = rig.primary();
    // The stream is served in order, so the id is stored once this is answered.
    primary.pending();
    assert_eq!(rig.restarted().join(None, None).advisory(), (NotFound, None));
    rig.advance(3600);
    assert_eq!(rig.restarted().join(None, Some(9)).advisory(), (NotFound, Some(10)));
}

#[test]
fn each_role_has_a_series_of_its_own_even_after_a_restart() {
    let rig = Rig::new();
    let mut named = rig.join(role("default", None), Some(1));
    named.pending();
    let series = [r#"primary{role="default"}"#, r#"primary{role="\"default\""}"#];
    assert_eq!(series.map(|series| rig.metric(series)), [0, 1]);
    rig.advance(3600);
    assert_eq!(rig.restarted().metric(series[1]), 0);
}

#[test]
fn controllers_streams_and_connections_are_limited() {
    let rig = Rig::new();
    let mut open: Vec<_> = (0..MAX_CONTROLLERS_PER_ROLE).map(|_| rig.join(None, None)).collect();
    open.iter_mut().for_each(|controller| _ = controller.advisory());
    open.extend((open.len() + 1..MAX_STREAMS).map(|_| rig.try_connect().unwrap()));
    assert_eq!(code(rig.join(None, None).next()), ResourceExhausted);
    open.extend((0..2).filter_map(|_| rig.try_connect().ok()));
    assert_eq!(code(rig.try_connect()), ResourceExhausted);

    let connect = || TcpStream::connect(rig.address).unwrap();
    let crowd: Vec<_> = (0..MAX_CONNECTIONS).map(|_| connect()).inspect(|mut it| _ = it.write(b"P")).collect();
    assert_eq!(connect().read(&mut [0]).unwrap(), 0);
    assert!(rig.metric("refused_connections_total") > 0);
    drop(crowd);
    assert_eq!(open[0].pending(), []);
}

#[test]
fn listening_beyond_loopback_needs_client_certificates_or_an_opt_in() {
    let open = Grpc { address: "0.0.0.0:9559".parse().unwrap(), ..Grpc::default() };
    assert!(matches!(check(&open), Err(StartError::Unauthenticated(_))));
    assert!(check(&Grpc { allow_unauthenticated: true, ..open.clone() }).is_ok());
    assert!(matches!(check(&Grpc { client_ca: Some("ca.pem".into()), ..open }), Err(StartError::IncompleteTls)));

    let not_pem = Some(concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml").into());
    let refusal = check(&Grpc { certificate: not_pem.clone(), key: not_pem, ..Grpc::default() }).unwrap_err();
    assert!(refusal.to_string().ends_with("Cargo.toml: it has no CERTIFICATE in PEM form"), "{refusal}");
}
