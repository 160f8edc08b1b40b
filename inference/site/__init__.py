"""The fast fit of the site model, which `calibrate` and `track` both use."""
