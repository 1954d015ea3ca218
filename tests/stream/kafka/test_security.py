"""A real broker that demands TLS and a password."""

import shutil
import subprocess

import pytest

from scripts.servers import HOST, Broker, free_ports
from tests.services import start_or_skip
from tests.stream.cluster import Cluster
from tests.stream.vendor import Vendor

pytestmark = pytest.mark.timeout(900)
PASSWORD = "correct-horse-7"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The broker's address, and its certificate."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl to make a certificate")
    folder = tmp_path_factory.mktemp("guarded")
    key, certificate, both = (folder / name for name in ("key.pem", "certificate.pem", "both.pem"))
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", "/CN=test"]
    files = ["-addext", f"subjectAltName=IP:{HOST}", "-keyout", key, "-out", certificate]
    subprocess.run(["openssl", *request, *files], check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())
    port, controller, inner = free_ports(3)
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_desk="{PASSWORD}";'
    properties = {
        "listeners": f"SASL_SSL://{HOST}:{port},PLAINTEXT://{HOST}:{inner},CONTROLLER://{HOST}:{controller}",
        "listener.security.protocol.map": "SASL_SSL:SASL_SSL,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": both,
    }
    broker = Broker(folder / "kafka", port, controller, properties)
    try:
        start_or_skip(broker)
        yield broker.address, str(certificate)
    finally:
        broker.stop(kill=True)


def signed_in(guarded, prefix, folder, **changes):
    login = {"USERNAME": "desk", "PASSWORD": PASSWORD, "CA_FILE": guarded[1], **changes}
    return Cluster(guarded[0], prefix, folder, **{f"CLOSEBELL_KAFKA_{k}": v for k, v in login.items()})


def test_the_whole_path_signs_in_and_logs_no_password(guarded, prefix, tmp_path, history):
    with signed_in(guarded, prefix, tmp_path) as cluster:
        cluster.define(history.definitions, "--partitions", 1)
        vendor = Vendor(cluster, history)
        vendor.send(300)
        worker = cluster.start_worker("--log-level", "debug")
        vendor.check()
        assert worker.stop() == 0
    assert worker.logged("Authenticated as")
    assert PASSWORD not in worker.log


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"PASSWORD": "wrong-horse-8"}, "refused the user name or password"),
        ({"CA_FILE": "", "TLS": "true"}, "is not trusted"),
    ],
)
def test_a_bad_login_gives_a_clear_error(guarded, prefix, tmp_path, changes, said):
    error = signed_in(guarded, prefix, tmp_path, **changes).run("worker", "--state", tmp_path, code=2).stderr
    assert said in error
    assert "horse" not in error
    assert "Traceback" not in error
