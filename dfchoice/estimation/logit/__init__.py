"""Maximum likelihood for the MNL, the Halo MNL, latent classes and context logits."""
