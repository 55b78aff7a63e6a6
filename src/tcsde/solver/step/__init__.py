"""The kernel that is generated for each equation and scheme. It takes one step of a block of paths."""
