"""Three hosts with TLS and no shared folder, storing to S3, while one host is cut off. This runs on host a."""

import json
import os
import ssl
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client, Security

from ensemble.store.place import Place
from tests import faults
from tests.benchmarks.harness import show
from tests.clusters.hosts import ADDRESSES, ip, listening, processes_in

SCHEDULER, STORE = f"tls://{ADDRESSES['a']}:8786", "s3://quakes/socal.zarr"


def main(whole, folder, names):
    print("\n" + __doc__.partition(".")[0], flush=True)
    private = folder / "private"
    private.mkdir()
    with ExitStack() as stack:
        ssh = start_ssh(stack, folder, names)
        # This mount exists only here, so the other hosts see neither the job, its catalog nor the keys.
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", private], check=True)
        os.chdir(private)
        subprocess.run([sys.executable, "-m", "ensemble", "example", "socal"], check=True, capture_output=True)
        assert subprocess.run([*ssh, ADDRESSES["b"], f"test -d {private} -a ! -e {private}/socal.toml"]).returncode == 0
        make_certificates()
        Path("hosts.toml").write_text(
            f'kind = "ssh"\nhosts = {[ADDRESSES["b"], ADDRESSES["c"]]}\nssh = {ssh}\nworkers = 1\n'
            f'listen = "{ADDRESSES["a"]}"\nport = 8786\ntls = {{ ca = "ca.pem", cert = "cert.pem", key = "key.pem" }}\n'
        )
        stack.enter_context(faults.s3_server(ADDRESSES["a"]))
        command = sys.executable, "-m", "ensemble", "run", "socal.toml", "-o", STORE, "--cluster", "hosts.toml"
        driver = stack.enter_context(faults.process(*command, stdout=subprocess.DEVNULL))
        store, began = Place(STORE), time.monotonic()

        def reach(checkpoint):
            while store.get(f"checkpoints/files/{checkpoint}.npz") is None:
                assert driver.poll() is None
                time.sleep(0.3)

        reach("chains/sampler")
        with Client(SCHEDULER, security=trusting(certificate=True), set_as_default=False) as client:
            assert {each.rpartition(":")[0] for each in client.nthreads()} == {f"tls://{ADDRESSES[h]}" for h in "bc"}
            for host, name in names.items():
                assert {each.rpartition(":")[0] for each in listening(name)} <= {ADDRESSES[host], "127.0.0.1"}
            faults.wait_for(
                lambda: any(ADDRESSES["c"] in worker and held for worker, held in client.processing().items())
            )
            ip("link", "set", "to-c", "down")
        assert not json.loads(store.get("zarr.json"))["attributes"]["stages"]
        for address, security in ((SCHEDULER, trusting(certificate=False)), (SCHEDULER.replace("tls", "tcp"), None)):
            with pytest.raises(OSError):  # noqa: PT011
                Client(address, security=security, timeout=3, set_as_default=False)
        assert driver.poll() is None
        show("a client without a certificate, over TLS and over TCP", "refused", "one with it was let in")
        assert driver.wait(900) == 0
        faults.assert_same_files(whole, STORE)
        show(
            "the main job, with host c cut off in the middle of a task",
            "identical",
            f"{time.monotonic() - began:.0f} s",
        )
        for host in "bc":
            faults.wait_for(lambda host=host: not any(is_python(pid) for pid in processes_in(names[host])), 120)
        show("workers left on hosts b and c", "none")


def trusting(*, certificate):
    """Dask's own settings would not even try to connect without a certificate."""
    context = ssl.create_default_context(cafile="ca.pem")
    context.check_hostname = False
    if certificate:
        context.load_cert_chain("cert.pem", "key.pem")

    class Given(Security):
        def get_connection_args(self, role):
            return super().get_connection_args(role) | {"ssl_context": context}

    return Given()


def is_python(pid):
    return Path(os.path.realpath(f"/proc/{pid}/exe")).name.startswith("python")


def start_ssh(stack, folder, names):
    """An sshd on each of the other hosts, with keys made for this run. Returns the client's command."""
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True)
    (folder / "known").write_text(f"* {(folder / 'host.pub').read_text()}")
    Path("/run/sshd").mkdir(exist_ok=True)
    for host in "bc":
        options = f"ListenAddress={ADDRESSES[host]}", f"AuthorizedKeysFile={folder}/user.pub", "PidFile=none"
        options += "StrictModes=no", "PasswordAuthentication=no", "KbdInteractiveAuthentication=no", "UsePAM=yes"
        server = "/usr/sbin/sshd", "-D", "-f", os.devnull, "-h", folder / "host", *(f"-o{each}" for each in options)
        stack.enter_context(faults.process("ip", "netns", "exec", names[host], *server))
        faults.wait_for(lambda host=host: listening(names[host]), 30)
    return [
        "ssh",
        "-F",
        os.devnull,
        "-i",
        f"{folder}/user",
        "-oIdentitiesOnly=yes",
        f"-oUserKnownHostsFile={folder}/known",
    ]


def make_certificates():
    """With the commands of docs/clusters.md."""
    new = "openssl req -x509 -newkey rsa:3072 -nodes -days 365"
    for command in (
        f"{new} -subj /CN=ensemble-ca -keyout ca.key -out ca.pem",
        f"{new} -subj /CN=ensemble -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key",
    ):
        subprocess.run(command.split(), check=True, capture_output=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), json.loads(sys.argv[3]))
