"""The root of an implicit step: when it is accepted, and how it is found where the step's kernel fails."""
