"""The experiment file: read, validated, and turned into studies and claims."""
