"""A real Apache Kafka broker on loopback, from its Maven artifacts."""

import asyncio
import base64
import fcntl
import json
import os
import shutil
import socket
import subprocess
import time
import uuid
from pathlib import Path

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

VERSION = "4.4.0"
POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>edgegauge</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""


def missing_tools():
    return [tool for tool in ("java", "mvn") if not shutil.which(tool)]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _classpath():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "edgegauge", f"kafka-{VERSION}")
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / "complete").exists():
            (cache / "pom.xml").write_text(POM)
            goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=libs"]
            subprocess.run(["mvn", "-q", "-B", *goal], cwd=cache, check=True)
            (cache / "complete").touch()
    return str(cache / "libs" / "*")


class Broker:
    def __init__(self, folder):
        self._folder, self._java = Path(folder), ["java", "-Xmx512m", "-XX:+UseSerialGC", "-cp", _classpath()]
        self.servers, controller = f"127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        properties = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"PLAINTEXT://{self.servers},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.servers}",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self._folder / "logs",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
        }
        self._config = self._folder / "server.properties"
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        cluster = base64.urlsafe_b64encode(b"edgegauge-tests!").decode().rstrip("=")
        storage = ["kafka.tools.StorageTool", "format", "-t", cluster, "-c", self._config]
        subprocess.run([*self._java, *storage], check=True, capture_output=True)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        output = self._folder / "broker.log"
        with output.open("w") as log:
            self._process = subprocess.Popen(
                [*self._java, "kafka.Kafka", self._config], stdout=log, stderr=log
            )
        deadline = time.monotonic() + 120
        while "Kafka Server started" not in output.read_text():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"the broker did not start:\n{output.read_text()[-3000:]}")
            time.sleep(0.1)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def url(self, *topics):
        return f"kafka://{self.servers}/{','.join(topics)}"

    def admin(self, action):
        async def act():
            client = AIOKafkaAdminClient(bootstrap_servers=self.servers)
            await client.start()
            try:
                return await action(client)
            finally:
                await client.close()

        return asyncio.run(act())

    def new_topic(self, partitions=1, name=None):
        name = name or f"t{uuid.uuid4().hex[:12]}"

        async def create(client):
            response = await client.create_topics([NewTopic(name, partitions, 1)])
            assert response.topic_errors[0][1] == 0, response
            while name not in await client.list_topics():  # noqa: ASYNC110
                await asyncio.sleep(0.02)

        self.admin(create)
        return name

    def produce(self, topic, values, partition=0, commit=None, **options):
        """With `commit` set, in one transaction that is committed or aborted."""

        async def send():
            identity = {} if commit is None else {"transactional_id": uuid.uuid4().hex}
            async with AIOKafkaProducer(bootstrap_servers=self.servers, **identity, **options) as producer:
                if identity:
                    await producer.begin_transaction()
                await asyncio.gather(
                    *[await producer.send(topic, value, b"k", partition) for value in values]
                )
                if identity:
                    await (producer.commit_transaction() if commit else producer.abort_transaction())

        asyncio.run(send())

    def messages(self, topic, partitions=1):
        """Every committed message, once no transaction is open."""

        async def read():
            keys = [TopicPartition(topic, number) for number in range(partitions)]
            options = {
                "bootstrap_servers": self.servers,
                "auto_offset_reset": "earliest",
                "fetch_max_wait_ms": 50,
            }
            async with AIOKafkaConsumer(**options) as eager:
                ends = await eager.end_offsets(keys)
            found = []
            async with (
                AIOKafkaConsumer(**options, isolation_level="read_committed") as consumer,
                asyncio.timeout(90),
            ):
                consumer.assign(keys)
                while any([await consumer.position(key) < ends[key] for key in keys]):
                    for batch in (await consumer.getmany(timeout_ms=100)).values():
                        found += batch
            return found

        return asyncio.run(read())

    def records(self, topic, partitions=1):
        return [json.loads(message.value) for message in self.messages(topic, partitions)]
