"""The Hydra configs. The wheel ships this folder as `nlap_torch.conf`."""
