"""An authority, and its certificates as files."""

import trustme


class Authority:
    def __init__(self, directory):
        directory.mkdir(exist_ok=True)
        self._directory, self._ca = directory, trustme.CA()
        self.file = directory / "ca.pem"
        self._ca.cert_pem.write_to_path(self.file)

    def issue(self, name, *addresses):
        """Returns the key and the certificate."""
        made = self._ca.issue_cert(*addresses or [f"{name}.example"], common_name=name)
        files = self._directory / f"{name}.key", self._directory / f"{name}.pem"
        made.private_key_pem.write_to_path(files[0])
        made.cert_chain_pems[0].write_to_path(files[1])
        return files
