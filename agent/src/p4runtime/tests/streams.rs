//! Packet-in, packet-out, digests, idle timeout notifications and stream errors.

use millrace_proto::stratum::P4RoleConfig;
use millrace_proto::stratum::p4_role_config::PacketFilter;
use millrace_proto::v1::p4_data::Data;
use millrace_proto::v1::stream_error::Details;
use millrace_proto::v1::stream_message_request::Update as Request;
use millrace_proto::v1::stream_message_response::Update as Response;
use millrace_proto::v1::{self, DigestListAck, PacketIn, PacketMetadata, PacketOut, entity};

use super::arbitration::role;
use super::*;
use crate::p4runtime::limits::MAX_QUEUED_MESSAGES;

pub fn metadata(fields: &[(u32, &[u8])]) -> Vec<PacketMetadata> {
    fields.iter().map(|&(metadata_id, value)| PacketMetadata { metadata_id, value: value.to_vec().into() }).collect()
}

fn punted(port: u8) -> Response {
    Response::Packet(PacketIn { payload: frame(1, 9).into(), metadata: metadata(&[(1, &[port]), (2, &[0x7f])]) })
}

/// The code and the details of the next message, which must be an error.
fn error(controller: &mut Controller) -> (Code, Details) {
    let Ok(Response::Error(error)) = controller.next() else { panic!("expected a stream error") };
    (error.canonical_code.into(), error.details.unwrap())
}

/// The id of the next digest list, and the last byte of each of its addresses.
fn learnt(controller: &mut Controller) -> (u64, Vec<u8>) {
    let Ok(Response::Digest(list)) = controller.next() else { panic!("expected a digest list") };
    assert!(list.digest_id == controller.id("learn_t") && list.timestamp > 0);
    let address = |digest: &v1::P4Data| match &digest.data {
        Some(Data::Struct(fields)) if let Some(Data::Bitstring(address)) = &fields.members[0].data => address[0],
        other => panic!("{other:?}"),
    };
    (list.list_id, list.data.iter().map(address).collect())
}

#[test]
fn packet_ins_go_to_each_primary_that_wants_them() {
    let rig = Rig::new();
    let mut primary = rig.entities();
    let packet_in_filter = Some(PacketFilter { metadata_id: 1, value: vec![0, 2] });
    let choosy = P4RoleConfig { receives_packet_ins: true, packet_in_filter, ..Default::default() };
    let mut others = [None, role("choosy", Some(choosy)), role("deaf", Some(P4RoleConfig::default()))]
        .map(|role| rig.join(role, Some(1)));
    others.iter_mut().for_each(|other| _ = other.advisory());
    primary.expect(OK, Insert, &acl(1, &action("punt", &[0x7f])));
    [1, 2].into_iter().for_each(|port| _ = rig.inject(port, &frame(1, 9)));
    assert_eq!(primary.pending(), [punted(1), punted(2)]);
    assert_eq!(others.each_mut().map(Controller::pending), [vec![], vec![punted(2)], vec![]]);

    drop(primary);
    others[0].advisory();
    rig.inject(1, &frame(1, 9));
    assert_eq!(rig.metric("stream_losses_total{kind=\"packet_in\",reason=\"no_primary\"}"), 1);
}

#[test]
fn packet_outs_need_a_primary_and_the_right_metadata() {
    let rig = Rig::new();
    let mut primary = rig.entities();
    let mut backup = rig.join(None, None);
    backup.advisory();
    let packet = |fields: &[(u32, &[u8])]| PacketOut { payload: frame(1, 9).into(), metadata: metadata(fields) };
    let refusal = |code, packet| (code, Details::PacketOut(v1::PacketOutError { packet_out: Some(packet) }));
    let good = packet(&[(2, &[0]), (1, &[0, 3])]);
    backup.send(Request::Packet(good.clone()));
    assert_eq!(error(&mut backup), refusal(PermissionDenied, good.clone()));
    for bad in [
        packet(&[]),
        packet(&[(1, &[3]), (7, &[0])]),
        packet(&[(1, &[2, 0])]),
        packet(&[(1, &[])]),
        packet(&[(1, &[3]), (1, &[3])]),
    ] {
        primary.send(Request::Packet(bad.clone()));
        assert_eq!(error(&mut primary), refusal(InvalidArgument, bad));
    }
    primary.send(Request::Packet(good));
    primary.send(Request::Packet(packet(&[(1, &[2])])));
    assert_eq!(primary.pending(), []);
    let sent = rig.dataplane.from_cpu.lock().unwrap().clone();
    let left: Vec<_> = sent.iter().flat_map(|frame| rig.inject(CPU_PORT, frame)).collect();
    assert_eq!(left, [(3, frame(1, 9)), (2, frame(1, 9))]);
}

#[test]
fn a_stalled_controller_loses_counted_packets_and_still_hears_of_elections() {
    let rig = Rig::new();
    let mut stalled = rig.entities();
    let lost = || rig.metric("stream_losses_total{kind=\"packet_in\",reason=\"queue_full\"}");
    let mut offered = 0;
    while lost() == 0 {
        (0..MAX_QUEUED_MESSAGES).for_each(|_| rig.agent.store.packet_in(vec![0; 1000]));
        offered += MAX_QUEUED_MESSAGES as u64;
    }
    assert_eq!(rig.join(None, Some(11)).advisory().0, OK);
    let passed = rig.metric("stream_messages_total{kind=\"packet_in\"}");
    assert_eq!(passed + lost(), offered);
    let advisories = (0..=passed).filter(|_| matches!(stalled.next(), Ok(Response::Arbitration(_))));
    assert!(advisories.count() > 0);
}

#[test]
fn digests_are_sent_once_until_acknowledged() {
    let rig = Rig::new();
    let mut primary = rig.entities();
    let digest = |config: &str| {
        format!("digest_entry {{ digest_id: $learn_t config {{ {config} ack_timeout_ns: 9223372036854775807 }} }}")
    };
    let see = |sources: &[u8]| sources.iter().for_each(|&source| _ = rig.ports(&frame(1, source)));
    primary.expect(OK, Insert, &digest("max_list_size: 2 max_timeout_ns: 9223372036854775807"));
    see(&[1, 1, 2, 1, 3, 2, 4]);
    let (first, second) = (learnt(&mut primary), learnt(&mut primary));
    assert_eq!((&first.1[..], &second.1[..]), (&[1, 2][..], &[3, 4][..]));

    primary.send(Request::DigestAck(DigestListAck { digest_id: primary.id("learn_t"), list_id: first.0 }));
    assert_eq!(primary.pending(), []);
    see(&[3, 4, 2, 1]);
    assert_eq!(learnt(&mut primary).1, [2, 1]);
    primary.expect(OK, Modify, &digest("max_timeout_ns: 1000000"));
    see(&[3, 5]);
    assert_eq!(learnt(&mut primary).1, [5]);

    primary.arbitrate(Some(11));
    primary.advisory();
    see(&[3]);
    assert_eq!(learnt(&mut primary).1, [3], "a new primary hears everything again");

    let unknown = DigestListAck { digest_id: 7, list_id: 1 };
    primary.send(Request::DigestAck(unknown));
    let details = Details::DigestListAck(v1::DigestListAckError { digest_list_ack: Some(unknown) });
    assert_eq!(error(&mut primary), (InvalidArgument, details));
}

#[test]
fn an_idle_entry_is_announced_after_each_timeout() {
    let rig = Rig::new();
    let mut primary = rig.entities();
    let kept = "idle_timeout_ns: 10000000000 metadata: 'm' controller_metadata: 4";
    for (address, fields) in [(1, kept), (2, kept), (3, "")] {
        primary.expect(OK, Insert, &entry("sources", &(exact(1, address) + &action("NoAction", &[]) + fields)));
    }
    let first = primary.entity(&entry("sources", &(exact(1, 1) + kept))).entity;
    let mut announced_after = |seconds| {
        for _ in 0..seconds {
            rig.ports(&frame(1, 2));
            rig.advance(1);
        }
        let entries = primary.pending().into_iter().flat_map(|message| match message {
            Response::IdleTimeoutNotification(idle) if idle.timestamp > 0 && !idle.table_entry.is_empty() => {
                idle.table_entry
            }
            other => panic!("{other:?}"),
        });
        entries.map(|entry| Some(entity::Entity::TableEntry(entry))).collect::<Vec<_>>()
    };
    assert_eq!([9, 3, 6, 5].map(&mut announced_after), [vec![], vec![first.clone()], vec![], vec![first]]);
}
