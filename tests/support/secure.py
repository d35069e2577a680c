"""A broker with TLS, SASL and ACLs. Its plain listener is the administrator's."""

import subprocess

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from tests.support.broker import TIMEOUT, Broker
from tests.support.wait import wait_for

USER = "sketchd"
PASSWORD = "correct-horse: #${battery}"
_MODULES = "org.apache.kafka.common.security"


def certificate(directory, name):
    """Self-signed, for 127.0.0.1. Gives the files of the certificate and of its key."""
    public, private = directory / f"{name}.pem", directory / f"{name}.key"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*request, *subject, "-out", public, "-keyout", private], check=True, capture_output=True)
    return public, private


class SecureBroker(Broker):
    """Every login that it knows is the principal `User:sketchd`, who starts with no rights."""

    def __init__(self, directory):
        self.authority, key = certificate(directory, "broker")
        self.client_certificate, self.client_key = certificate(directory, USER)
        keystore = directory / "keystore.pem"
        keystore.write_text(key.read_text() + self.authority.read_text())
        logins = {
            "scram-sha-512": "scram.ScramLoginModule required;",
            "plain": f'plain.PlainLoginModule required user_{USER}="plain-secret";',
            "oauthbearer": 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="b";',
        }
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.client_certificate,
            "listener.name.mutual.ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "sasl.enabled.mechanisms": ",".join(logins).upper(),
            **{
                f"listener.name.login.{m}.sasl.jaas.config": f"{_MODULES}.{line}"
                for m, line in logins.items()
            },
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }
        super().__init__(properties, listeners={"LOGIN": "SASL_SSL", "MUTUAL": "SSL"})

    def start(self):
        super().start()
        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        user = UserScramCredentialUpsertion(USER, scram, PASSWORD.encode())
        self.admin.alter_user_scram_credentials([user])[USER].result(TIMEOUT)
        wait_for(lambda: USER in self.admin.describe_user_scram_credentials().result(TIMEOUT))
        return self

    def login(self):
        """The `kafka` section for SCRAM, with the password in the variable KAFKA_PASSWORD."""
        return {
            "bootstrap.servers": self.addresses["LOGIN"],
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(self.authority),
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.username": USER,
            "sasl.password": "${KAFKA_PASSWORD}",
        }

    def allow(self, grants):
        """Each grant is a kind of resource, a name that may end in `*`, and an operation."""
        bindings = [
            AclBinding(
                kind,
                name.rstrip("*"),
                "PREFIXED" if "*" in name else "LITERAL",
                f"User:{USER}",
                "*",
                operation,
                "ALLOW",
            )
            for kind, name, operation in grants
        ]
        for future in self.admin.create_acls(bindings).values():
            future.result(TIMEOUT)
        everything = AclBindingFilter("ANY", None, "ANY", None, None, "ANY", "ANY")
        wait_for(lambda: set(bindings) <= set(self.admin.describe_acls(everything).result(TIMEOUT)))
