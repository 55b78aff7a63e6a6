"""What the studies are built from."""
