"""The tables of the studies that the Fokker-Planck route serves, from its answers."""
