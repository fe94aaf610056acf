"""Our `.proto` files against the descriptors in PyPI's `p4runtime` package."""

from pathlib import Path

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.rpc import status_pb2
from p4.config.v1 import p4info_pb2, p4types_pb2
from p4.v1 import p4data_pb2, p4runtime_pb2


def facts(scope, prefix):
    """Everything that shows on the wire, in the text format or in JSON."""
    for enum in scope.enum_type:
        yield from ((prefix, enum.name, value.name, value.number) for value in enum.value)
    for service in getattr(scope, "service", []):
        for call in service.method:
            yield (
                prefix,
                service.name,
                call.name,
                call.input_type,
                call.client_streaming,
                call.output_type,
                call.server_streaming,
            )
    for message in scope.message_type if isinstance(scope, FileDescriptorProto) else scope.nested_type:
        name = f"{prefix}.{message.name}"
        yield name, message.options.map_entry
        for field in message.field:
            oneof = message.oneof_decl[field.oneof_index].name if field.HasField("oneof_index") else None
            yield name, field.name, field.number, field.label, field.type, field.type_name, oneof
        yield from facts(message, name)


@pytest.mark.parametrize("module", [p4runtime_pb2, p4data_pb2, p4info_pb2, p4types_pb2, status_pb2])
def test_our_schema_is_the_published_one(module):
    published = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    files = FileDescriptorSet.FromString(Path("descriptors.bin").read_bytes()).file
    [ours] = [file for file in files if file.name == published.name]
    assert set(facts(ours, ours.package)) == set(facts(published, published.package))
