"""The LightningModule, its data and its callbacks. They take objects, and know no settings."""
