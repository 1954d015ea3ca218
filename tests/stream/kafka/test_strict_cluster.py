"""A real broker with ACLs, tight limits on timeouts, and transactional ids that expire in two seconds."""

import json
import shlex
import time

import pytest
from aiokafka.protocol.admin import CreateAclsRequest, DeleteAclsRequest

from scripts.servers import HOST, Broker, free_ports
from tests.services import start_or_skip
from tests.stream.administrator import Administrator
from tests.stream.cluster import Cluster, wait_for
from tests.stream.vendor import Vendor

pytestmark = pytest.mark.timeout(900)
KINDS = {"--topic": 2, "--group": 3, "--transactional-id": 5}
OPERATIONS = {"Read": 3, "Write": 4, "Describe": 8, "DescribeConfigs": 10}
LITERAL, DENY, ALLOW = 3, 2, 3


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """The addresses for the desk, which has no rights yet, and for the administrator."""
    port, controller, inner = free_ports(3)
    login = 'org.apache.kafka.common.security.plain.PlainLoginModule required user_desk="secret";'
    properties = {
        "listeners": f"DESK://{HOST}:{port},PLAINTEXT://{HOST}:{inner},CONTROLLER://{HOST}:{controller}",
        "listener.security.protocol.map": "DESK:SASL_PLAINTEXT,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.desk.plain.sasl.jaas.config": login,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "auto.create.topics.enable": "true",
        "group.min.session.timeout.ms": 4000,
        "transaction.max.timeout.ms": 20_000,
        "transactional.id.expiration.ms": 2000,
        "transaction.remove.expired.transaction.cleanup.interval.ms": 200,
    }
    broker = Broker(tmp_path_factory.mktemp("strict"), port, controller, properties)
    try:
        start_or_skip(broker)
        yield broker.address, f"{HOST}:{inner}"
    finally:
        broker.stop(kill=True)


def set_acl(administrator, kind, name, operation, permission=ALLOW, request=CreateAclsRequest):
    acl = request(KINDS[kind], name, LITERAL, "User:desk", "*", OPERATIONS[operation], permission)
    administrator.ask(lambda admin: admin.ask(acl))


def test_doctor_asks_for_just_what_a_worker_needs(strict, prefix, tmp_path, history):
    login = {"CLOSEBELL_KAFKA_USERNAME": "desk", "CLOSEBELL_KAFKA_PASSWORD": "secret"}
    owner = Cluster(strict[1], prefix, tmp_path / "owner")
    administrator = Administrator(owner.settings)
    # Asking about a topic must not make it, though this broker would.
    owner.run("doctor", "--role", "worker")
    assert administrator.topics() == {}
    owner.define(history.definitions, "--partitions", 2)
    vendor = Vendor(owner, history)
    vendor.send(300)

    with Cluster(strict[0], prefix, tmp_path / "desk", **login) as desk:

        def stops(*said, session_timeout=6):
            worker = desk.start_worker(session_timeout=session_timeout)
            assert worker.await_exit() in (1, 2)
            assert all(words in worker.log.rpartition("Error: ")[2] for words in said), worker.log

        def examine():
            return json.loads(desk.run("doctor", "--role", "worker", "--json", code=None).stdout)

        stops(f"lacks the ACL for Describe on the topic {prefix}.prices", "User:desk")
        commands = [shlex.split(each["command"]) for each in examine() if each["severity"] == "fault"]
        asked = [(*words[-2:], word) for words in commands for word in words if word in OPERATIONS]
        withheld = (
            ("--transactional-id", f"{prefix}.calculator.1", "Write"),
            ("--group", f"{prefix}.sequencer", "Read"),
        )
        for acl in set(asked) - set(withheld):
            set_acl(administrator, *acl)
        set_acl(administrator, *withheld[1])
        stops(f"Write on the transactional id {prefix}.calculator.1")
        set_acl(administrator, *withheld[0])
        set_acl(administrator, *withheld[1], request=DeleteAclsRequest)
        stops(f"Read on the group {prefix}.sequencer")
        set_acl(administrator, *withheld[1])
        wait_for(lambda: all(each["severity"] != "fault" for each in examine()), "the ACLs")
        assert any("Its settings go unchecked" in each["found"] for each in examine())
        assert any(each["command"].endswith("shared. --resource-pattern-type prefixed") for each in examine())

        # The desk cannot see the broker's limit, and the administrator can.
        stops("group.min.session.timeout.ms", session_timeout=2)
        error = owner.run("worker", "--state", tmp_path / "other", "--session-timeout", 2, code=2).stderr
        assert "the brokers allow 4 to 1800 seconds" in error

        worker = desk.start_worker(session_timeout=None)
        worker.await_log("Calculating", 2)
        wait_for(lambda: owner.status().caught_up, "the worker")
        while not worker.logged("The calculator starts again"):
            # Until its transactional id has expired meanwhile.
            time.sleep(3)
            vendor.send(5)
            wait_for(lambda: owner.status().caught_up, lambda: worker.log)
        assert vendor.published() == vendor.expected()
        assert worker.logged("Each partition commits on its own")

        set_acl(administrator, "--topic", f"{prefix}.levels", "Write", DENY)
        vendor.send(5)
        assert worker.await_exit() in (1, 2)
        assert f"Write on the topic {prefix}.levels" in worker.log
