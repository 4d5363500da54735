"""The table of methods: each name, and the module that defines its `METHOD`.

Importing this loads none of them, so a configuration is checked before any heavy import.
"""

METHODS = {
    "magnitude": "daclab.methods.magnitude",
    "signed": "daclab.methods.signed",
    "per-code": "daclab.methods.per_code",
    "meter": "daclab.methods.meter",
    "response": "daclab.methods.response",
    "spectrum": "daclab.methods.spectrum",
}
