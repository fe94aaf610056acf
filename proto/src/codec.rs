//! The gRPC codec: prost's, with a bound on what a message may expand to.
//!
//! Two bytes on the wire can become a structure of several hundred, so a limit on a message's size alone would let
//! one request take gigabytes. Large messages are therefore measured before they are decoded.

use std::marker::PhantomData;

use prost::bytes::Buf;
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use prost::{Message, Name};
use prost_reflect::{Kind, MessageDescriptor};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder};
use tonic_prost::ProstEncoder;

use crate::descriptor;
use crate::files::MAX_NESTING;

/// Items in the lists of one message, such as the updates of a batch.
pub const MAX_LIST_ITEMS: usize = 100_000;
/// Items in the lists of a message and of all the messages inside it.
const MAX_TOTAL_ITEMS: usize = 2_000_000;

pub struct BoundedCodec<Sent, Received>(PhantomData<(Sent, Received)>);

impl<Sent, Received> Default for BoundedCodec<Sent, Received> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Sent: Message + 'static, Received: Name + Default + 'static> Codec for BoundedCodec<Sent, Received> {
    type Encode = Sent;
    type Decode = Received;
    type Encoder = ProstEncoder<Sent>;
    type Decoder = Self;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::default()
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<Sent, Received: Name + Default> Decoder for BoundedCodec<Sent, Received> {
    type Item = Received;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Received>, Status> {
        let bytes = buffer.copy_to_bytes(buffer.remaining());
        // An item takes two bytes at least.
        if bytes.len() > 2 * MAX_LIST_ITEMS {
            count_items(&descriptor::<Received>(), &bytes, 0, &mut 0)?;
        }
        Received::decode(bytes).map(Some).map_err(|error| Status::invalid_argument(error.to_string()))
    }
}

/// Stops quietly at anything malformed: the decoder stops there too, and explains it.
fn count_items(message: &MessageDescriptor, mut bytes: &[u8], depth: usize, total: &mut usize) -> Result<(), Status> {
    let mut items = 0;
    while let Some((number, body)) = next_delimited_field(&mut bytes) {
        let Some(field) = message.get_field(number) else { continue };
        if field.is_list() || field.is_map() {
            items += 1;
            *total += 1;
        }
        if items > MAX_LIST_ITEMS {
            let list = field.full_name();
            return Err(Status::resource_exhausted(format!("{list} has more than {MAX_LIST_ITEMS} items; split it")));
        }
        if *total > MAX_TOTAL_ITEMS {
            let fault = format!("the message has more than {MAX_TOTAL_ITEMS} list items in all; split it");
            return Err(Status::resource_exhausted(fault));
        }
        if let (Kind::Message(inner), true) = (field.kind(), depth < MAX_NESTING) {
            count_items(&inner, body, depth + 1, total)?;
        }
    }
    Ok(())
}

fn next_delimited_field<'a>(bytes: &mut &'a [u8]) -> Option<(u32, &'a [u8])> {
    while !bytes.is_empty() {
        let (number, wire_type) = decode_key(bytes).ok()?;
        if wire_type == WireType::LengthDelimited {
            let length = usize::try_from(decode_varint(bytes).ok()?).ok()?;
            return Some((number, bytes.split_off(..length)?));
        }
        skip_field(wire_type, number, bytes, DecodeContext::default()).ok()?;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::v1::{ValueSetEntry, WriteRequest};

    fn admits<M: Name>(bytes: &[u8]) -> bool {
        count_items(&descriptor::<M>(), bytes, 0, &mut 0).is_ok()
    }

    #[test]
    fn a_list_may_reach_the_limit_and_not_pass_it() {
        let empty_update = [4 << 3 | 2, 0];
        assert!(admits::<WriteRequest>(&empty_update.repeat(MAX_LIST_ITEMS)));
        assert!(!admits::<WriteRequest>(&empty_update.repeat(MAX_LIST_ITEMS + 1)));
    }

    #[test]
    fn nested_lists_count_towards_the_total() {
        let member = [&[2 << 3 | 2, 126][..], &[1 << 3 | 2, 0].repeat(63)].concat();
        assert!(admits::<ValueSetEntry>(&member.repeat(MAX_TOTAL_ITEMS / 64)));
        assert!(!admits::<ValueSetEntry>(&member.repeat(MAX_TOTAL_ITEMS / 64 + 1)));
    }
}
