"""An analysis's options, defined once for Python, the command line, --config and manifests.

Only `objects` imports a numerical library, and only when it is handed one's objects, so that
--help answers at once.
"""
