"""The `schema` command."""

import json


def schema() -> None:
    """Print the spec's JSON Schema, for an editor to check and complete it."""
    import msgspec

    from incomefluct.spec.settings import Spec

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | msgspec.json.schema(Spec), indent=2))
