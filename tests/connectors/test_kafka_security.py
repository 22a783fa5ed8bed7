"""TLS and SASL, on a real broker."""

from pathlib import Path

import pytest

from tests.support.broker import PASSWORD, USER


def logging_in(broker, mechanism="plain"):
    return ["--kafka-ca", broker.folder / "ca.pem", "--kafka-sasl", mechanism, "--kafka-user", USER]


@pytest.mark.parametrize("way", ["plain", "scram-sha-256", "scram-sha-512", "certificate"])
def test_send_run_and_replay_and_no_secret_is_kept(broker, edgegauge, monkeypatch, way):
    topic, out = broker.new_topic(), broker.new_topic()
    options, listener = logging_in(broker, way), "LOGIN"
    if way == "certificate":
        options, listener = [*options[:2], "--kafka-cert", broker.folder / "client.pem"], "MUTUAL"
    elif way == "plain":
        monkeypatch.setenv("EDGEGAUGE_KAFKA_PASSWORD", PASSWORD)
    else:
        Path("secret").write_text(PASSWORD + "\n")
        monkeypatch.setenv("EDGEGAUGE_KAFKA_PASSWORD_FILE", "secret")
    source, sink = (broker.url(each, listener=listener) for each in (topic, out))
    Path("in").write_text("1 2\n2 3\n")
    assert edgegauge("send", "in", source, *options).status == 0
    outcome = edgegauge("run", source, "--until-end", "--state", "s", "--out", sink, "--out", "-", *options)
    assert outcome.records == broker.records(out)
    assert outcome.counts == edgegauge("replay", "s", *options).counts == (3, 2, 1)
    assert PASSWORD.encode() not in b"".join(
        [outcome.err.encode(), *map(Path.read_bytes, Path("s").iterdir())]
    )


def test_each_refusal_has_its_own_cause(broker, edgegauge, monkeypatch):
    login, mutual = (broker.url("t", listener=name) for name in ("LOGIN", "MUTUAL"))
    assert "EDGEGAUGE_KAFKA_PASSWORD" in edgegauge("run", login, *logging_in(broker)).error()
    monkeypatch.setenv("EDGEGAUGE_KAFKA_PASSWORD", "a-wrong-one")
    for mechanism in ("plain", "scram-sha-512"):
        message = edgegauge("run", login, *logging_in(broker, mechanism)).error(1)
        assert "Authentication failed" in message
        assert "--kafka-user and the password" in message
        assert "a-wrong-one" not in message
    assert "certificate verify failed" in edgegauge("run", login, "--kafka-tls").error(1)
    assert "--kafka-tls" in edgegauge("run", login).error(1)
    assert "--kafka-sasl" in edgegauge("run", login, *logging_in(broker)[:2]).error(1)
    assert "--kafka-cert" in edgegauge("run", mutual, *logging_in(broker)[:2]).error(1)
    assert "cannot use absent.pem" in edgegauge("run", login, "--kafka-ca", "absent.pem").error()
    assert "--kafka-sasl needs --kafka-user" in edgegauge("run", login, "--kafka-sasl", "plain").error()
