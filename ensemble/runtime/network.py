"""Where a scheduler that is started here listens, and who may reach it."""

from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Security

from ensemble.errors import InputError
from ensemble.runtime.profiles import LOOPBACK, Profile

# The scheduler and the workers serve HTTP even without a dashboard, on every interface unless told.
HTTP = f"{LOOPBACK}:0"


def security_of(profile: Profile) -> Security:
    """Whoever can reach a scheduler can run code on its workers, so other hosts always need a certificate."""
    if (tls := profile.tls) is None:
        try:
            return Security.temporary()
        except ImportError:
            raise InputError(
                "--cluster: making certificates needs quake-ensemble[hpc]. Install it, or add [tls]."
            ) from None
    files = {
        f"tls_{role}_{part}": str(getattr(tls, part))
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    security = Security(require_encryption=True, tls_ca_file=str(tls.ca), **files)
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise InputError(
            f"--cluster: [tls] is not usable ({error}). Give PEM files, and the key of that cert."
        ) from None
    return security


@contextmanager
def listening(profile: Profile) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"--cluster: cannot listen on {profile.host}, port {profile.port} ({error}). Set `listen` to an address "
            "of this machine that the workers can reach, and `port` to a free one."
        ) from None
