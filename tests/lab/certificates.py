"""The lab's certificate authority, and the files that it issues."""

import trustme

CLIENT_SUBJECT = "CN=client,OU=lab,O=lab"


class Certificates:
    def __init__(self, folder):
        self.folder = folder
        self.authority = trustme.CA()
        self.ca = folder / "ca.crt"
        self.authority.cert_pem.write_to_path(self.ca)
        self.server = self.issue("server")
        self.client = self.issue("client", common_name="client", organization_unit_name="lab", organization_name="lab")
        self.admin = self.issue("admin", common_name="admin", organization_name="system:masters")

    def issue(self, name, hosts=("127.0.0.1", "localhost"), **options):
        """The paths of a new certificate and its key."""
        issued = self.authority.issue_cert(*hosts, **options)
        certificate, key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        issued.cert_chain_pems[0].write_to_path(certificate)
        issued.private_key_pem.write_to_path(key)
        return certificate, key
