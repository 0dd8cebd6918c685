"""Everything that knows of files: configs, artefacts, tables and figures."""
