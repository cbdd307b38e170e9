"""Maximum likelihood for the MNL, the Halo MNL and the latent-class MNL."""
