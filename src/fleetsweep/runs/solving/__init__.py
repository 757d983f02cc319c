"""The solve stage of a run, which turns a case's training scenarios into its decision."""
