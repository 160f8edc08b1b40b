"""SigMF recordings, and the files that describe their sensors."""
