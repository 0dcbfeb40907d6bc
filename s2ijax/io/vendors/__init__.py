"""The formats of single makers, where MNE has no reader or drops what matters."""
