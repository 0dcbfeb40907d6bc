"""Embeddings of EEG learnt without labels: a convolutional autoencoder and Deep InfoMax."""
