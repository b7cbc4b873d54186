import pytest
from distributed import Security

from hcest.studies.cluster.settings import Tls


@pytest.fixture(scope="session")
def make_tls(tmp_path_factory):
    """Throw-away certificates, each its own authority, in a folder whose name needs quoting."""

    def make():
        folder, made = tmp_path_factory.mktemp("tls") / "it's $(here)", Security.temporary()
        folder.mkdir()
        (folder / "cert.pem").write_text(made.tls_client_cert)
        (folder / "key.pem").write_text(made.tls_client_key)
        return Tls(folder / "cert.pem", folder / "cert.pem", folder / "key.pem")

    return make
