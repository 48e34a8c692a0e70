"""Reading and writing files: YAML, archives, and what is installed with the package."""
