"""The bench description: schema, loader and shipped presets."""
