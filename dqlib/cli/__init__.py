"""The command line: running notebooks through papermill, and the pages that they leave."""
