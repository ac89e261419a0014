"""fieldbridge-ctl, pointed at a site's broker."""
import json
import os

from .support import PATIENCE_S, program, run


class Ctl:
    """Its settings come from `env`, and none from whoever runs the tests."""

    def __init__(self, site):
        self.site = site
        cert, key = site.pki.issue("operator")
        self.bare = {name: value for name, value in os.environ.items()
                     if not name.startswith("FIELDBRIDGE_") and name != "VISUAL"}
        self.bare.update(XDG_CONFIG_HOME=str(site.folder), TMPDIR=str(site.folder))
        self.env = {**self.bare, "FIELDBRIDGE_URL": site.broker.url,
                    "FIELDBRIDGE_CA_FILE": str(site.pki.ca),
                    "FIELDBRIDGE_CERT_FILE": str(cert), "FIELDBRIDGE_KEY_FILE": str(key)}

    def __call__(self, *arguments, status=0, **options):
        """Runs it to its end, which must have this status."""
        result = run("fieldbridge-ctl", *arguments, **{"env": self.env, "input": "", **options})
        assert result.returncode == status, result.stdout + result.stderr
        return result

    def rows(self, *arguments, **options):
        lines = self(*arguments, "--json", **options).stdout.splitlines()
        return [json.loads(line) for line in lines]

    def start(self, *arguments):
        return self.site.spawn(*program("fieldbridge-ctl"), *arguments, env=self.env)

    @staticmethod
    def finish(child, status=0):
        """Waits for a started one to end with this status, and returns all that it printed."""
        assert child.process.wait(4 * PATIENCE_S) == status, child.log
        return child.log
