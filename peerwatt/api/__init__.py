"""The public Python API, which `peerwatt` exports."""
