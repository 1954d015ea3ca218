"""What a cluster's administrator does to topics, with or without being asked."""

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic, RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from closebell.messages.topics import TOPICS
from closebell.stream.kafka.admin import open_admin
from closebell.stream.kafka.range_reader import Reader
from tests.stream.cluster import block_on, wait_for


class Administrator:
    def __init__(self, settings):
        self.settings = settings

    def act(self, action):
        async def act():
            client = AIOKafkaAdminClient(**self.settings.kafka_arguments())
            try:
                await client.start()
                return await action(client)
            finally:
                await client.close()

        return block_on(act())

    def ask(self, question):
        async def ask():
            async with open_admin(self.settings) as admin:
                return await question(admin)

        return block_on(ask())

    def topics(self):
        return self.ask(lambda admin: admin.topics())

    def create(self, name, partitions=1, configs=None):
        """By default, with Closebell's own settings."""
        configs = TOPICS[name].configs if configs is None else configs
        topic = NewTopic(self.settings.topic(name), partitions, 1, None, configs)
        self.act(lambda client: client.create_topics([topic]))
        wait_for(lambda: name in self.topics(), "the topic")

    def delete(self, *names):
        old = {facts.id for name, facts in self.topics().items() if name in names}
        self.act(lambda client: client.delete_topics(list(map(self.settings.topic, names))))
        wait_for(lambda: not old & {facts.id for facts in self.topics().values()}, "the deletion")

    def configure(self, name, changes):
        """Closebell's own settings, with some changes."""
        configs = TOPICS[name].configs | {key: str(value) for key, value in changes.items()}
        resource = ConfigResource(ConfigResourceType.TOPIC, self.settings.topic(name), configs)
        self.act(lambda client: client.alter_configs([resource]))
        wanted = {name: configs}
        wait_for(
            lambda: self.ask(lambda admin: admin.topic_configs([name], configs)) == wanted, "the settings"
        )

    def add_partitions(self, count, *names):
        wanted = {self.settings.topic(name): NewPartitions(count) for name in names}
        self.act(lambda client: client.create_partitions(wanted))
        wait_for(lambda: {self.topics()[name].partitions for name in names} == {count}, "the partitions")

    def ends(self, name):
        count = self.topics()[name].partitions

        async def ends():
            async with Reader(self.settings) as reader:
                return await reader.ends(name, range(count))

        return block_on(ends())

    def trim(self, name, before=None):
        """As retention does. `before` has an offset for each partition, by default its end."""
        full = self.settings.topic(name)
        wanted = {
            TopicPartition(full, n): RecordsToDelete(at) for n, at in (before or self.ends(name)).items()
        }
        self.act(lambda client: client.delete_records(wanted))
