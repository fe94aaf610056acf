"""Two switches with certificates from `ca.pem`: one with TLS, and one that also wants its clients' certificates."""

from pathlib import Path

import grpc
import pytest
from finsy.proto import p4r, p4r_grpc
from wires import PATIENCE

TLS, MUTUAL_TLS = "127.0.0.1:9001", "127.0.0.1:9002"


def secure(address, identity=None):
    files = ["ca.pem", f"{identity}.key", f"{identity}.pem"] if identity else ["ca.pem"]
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*(Path(file).read_bytes() for file in files)))


def version(channel):
    with channel:
        return (
            p4r_grpc.P4RuntimeStub(channel)
            .Capabilities(p4r.CapabilitiesRequest(), timeout=PATIENCE)
            .p4runtime_api_version
        )


def test_only_the_right_credentials_get_in():
    refused = [
        grpc.insecure_channel(TLS),
        grpc.insecure_channel(MUTUAL_TLS),
        secure(MUTUAL_TLS),
        secure(MUTUAL_TLS, "stranger"),
        secure(MUTUAL_TLS, "old"),
    ]
    for channel in refused:
        with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
            version(channel)
    assert version(secure(TLS)) == "1.5.0"
    assert version(secure(MUTUAL_TLS, "controller")) == "1.5.0"
