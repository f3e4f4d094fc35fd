"""Files: results, checkpoints and text tables. docs/files.md describes the formats."""
