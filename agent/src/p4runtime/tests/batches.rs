//! Batches of updates and of queries: atomicity, errors and size.

use millrace_proto::codec::MAX_LIST_ITEMS;
use millrace_proto::v1::entity::Entity;
use millrace_proto::v1::field_match::{Exact, FieldMatchType};
use millrace_proto::v1::set_forwarding_pipeline_config_request::Action;
use millrace_proto::v1::update::Type::Unspecified;
use millrace_proto::v1::write_request::Atomicity::{ContinueOnError, DataplaneAtomic, RollbackOnError};
use millrace_proto::v1::{Update, WriteRequest};

use super::*;

#[test]
fn every_update_is_tried_and_has_an_error_of_its_own() {
    let rig = Rig::new();
    let primary = rig.entities();
    // The first changes nothing, and the second both a meter and its counts.
    let (nothing, two) =
        ("counter_entry { counter_id: $port_packets }", "meter_entry { meter_id: $port_rate counter_data {} }");
    let (one, other) = (bridge(1, 2), bridge(2, 3));
    let updates = [
        (Modify, nothing),
        (Modify, two),
        (Insert, &one),
        (Insert, &one),
        (Unspecified, &other),
        (Insert, ""),
        (Insert, &other),
    ];
    assert_eq!(
        primary.batch(ContinueOnError, &updates),
        [OK, OK, OK, AlreadyExists, InvalidArgument, InvalidArgument, OK]
    );
    assert_eq!([rig.ports(&frame(1, 9)), rig.ports(&frame(2, 9))], [[2], [3]]);
    assert_eq!(
        ["applied", "refused"].map(|result| rig.metric(&format!("updates_total{{result=\"{result}\"}}"))),
        [4, 3]
    );
    assert_eq!(rig.metric("calls_total{code=\"UNKNOWN\",method=\"Write\"}"), 1);
    assert_eq!(code(primary.submit(WriteRequest { atomicity: 3, ..primary.request(&[]) })), InvalidArgument);
}

#[test]
fn an_all_or_nothing_batch_that_fails_leaves_no_trace() {
    let rig = Rig::new();
    let primary = rig.entities();
    primary.expect(OK, Insert, &bridge(1, 2));
    let register = r"register_entry { register_id: $last_source index { index: 7 } data { bitstring: '\1' } }";
    let (moved, added, missing) = (bridge(1, 3), bridge(2, 3), bridge(5, 1));
    let before = primary.read(register);
    for atomicity in [RollbackOnError, DataplaneAtomic] {
        for (fault, code) in [((Delete, &missing[..]), NotFound), ((Insert, "table_entry {}"), InvalidArgument)] {
            let updates = [(Modify, &moved[..]), (Modify, register), fault, (Insert, &added)];
            assert_eq!(primary.batch(atomicity, &updates), [Aborted, Aborted, code, Aborted]);
            primary.finds(&entry("bridge", ""), &[bridge(1, 2)]);
            assert_eq!((rig.ports(&frame(1, 9)), primary.read(register)), (vec![2], before.clone()));
        }
    }
    rig.dataplane.commands.lock().unwrap().clear();
    assert_eq!(primary.batch(DataplaneAtomic, &[(Modify, &moved), (Insert, &added)]), [OK, OK]);
    assert_eq!(*rig.dataplane.commands.lock().unwrap(), [true], "the dataplane gets one atomic write");
    assert_eq!([rig.ports(&frame(1, 9)), rig.ports(&frame(2, 9))], [[3], [3]]);
}

#[test]
fn a_read_answers_its_valid_queries_and_then_reports_the_others() {
    let rig = Rig::new();
    let primary = rig.entities();
    primary.expect(OK, Insert, &bridge(1, 2));
    let all = entry("bridge", "");
    let (found, codes) = primary.read_batch(&[&all, "", &all, "table_entry { table_id: 1 }"]);
    assert_eq!(
        (found, codes),
        (vec![primary.entity(&bridge(1, 2)); 2], vec![OK, InvalidArgument, OK, InvalidArgument])
    );

    let stranger = rig.try_connect().unwrap();
    assert_eq!(stranger.read("table_entry {}").len(), 3);
}

#[test]
fn a_read_never_sees_half_of_a_write() {
    let rig = Rig::new();
    let primary = rig.entities();
    let entries: Vec<_> = (1..=8).map(|address| bridge(address, 1)).collect();
    let all = |kind| primary.request(&entries.iter().map(|text| (kind, &text[..])).collect::<Vec<_>>());
    let (mut client, requests) = (rig.client(), [all(Insert), all(Delete)]);
    let writer = rig.runtime.spawn(async move {
        for request in requests.iter().cycle().take(100) {
            client.write(request.clone()).await.unwrap();
        }
    });
    while !writer.is_finished() {
        assert!([0, 16].contains(&primary.read_batch(&[&entry("bridge", ""), &entry("bridge", "")]).0.len()));
    }
    rig.wait(writer).unwrap();
}

#[test]
fn a_large_answer_comes_in_pieces_and_a_larger_batch_is_refused() {
    const COUNT: u32 = 20_000;
    let rig = Rig::new();
    let mut primary = rig.primary();
    primary.set(Action::VerifyAndCommit, Some(config("bridge"))).unwrap();
    let mut request = primary.request(&[(Insert, &entry("destinations", &(exact(1, 1) + &action("forward", &[1]))))]);
    let mut update = request.updates.remove(0);
    for address in 0..COUNT {
        let Some(Entity::TableEntry(entry)) = &mut update.entity.as_mut().unwrap().entity else { unreachable!() };
        let value = (1 << 24 | address).to_be_bytes().to_vec().into();
        entry.r#match[0].field_match_type = Some(FieldMatchType::Exact(Exact { value }));
        request.updates.push(update.clone());
    }
    primary.submit(request.clone()).unwrap();
    let (pieces, outcome) = primary.try_read(1, &["table_entry {}"]);
    assert!(outcome.is_ok() && pieces.len() > 1);
    assert!(pieces.iter().flatten().eq(request.updates.iter().flat_map(|update| &update.entity)));

    request.updates = vec![Update::default(); MAX_LIST_ITEMS + 1];
    assert_eq!(code(primary.submit(request)), ResourceExhausted);
}

#[test]
fn an_update_that_changes_nothing_is_rolled_back_with_its_batch() {
    let rig = Rig::new();
    let updates = [(Modify, "counter_entry { counter_id: $port_packets }"), (Delete, &bridge(1, 2))];
    assert_eq!(rig.entities().batch(RollbackOnError, &updates), [Aborted, NotFound]);
}
