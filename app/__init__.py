"""Commands, the viewer, plots, reports and adapters to other programs."""
