"""The paper's four algorithms, which poll on a mesh."""
