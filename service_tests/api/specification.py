"""Write openapi/openapi.json. Run by `make openapi`."""

import json

from msrm.api.application import assemble
from msrm.settings import Settings
from msrm.workers.backend import Backend
from service_tests.processes import ROOT

COMMITTED = ROOT / "openapi" / "openapi.json"

if __name__ == "__main__":
    document = assemble(Backend(Settings(), serves_requests=True)).openapi()
    COMMITTED.write_text(json.dumps(document, indent=1) + "\n")
