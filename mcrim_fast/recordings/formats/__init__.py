"""Each file format has a module here, whose `read` gives a `Content`. `riff`, `sigmf_meta` and `pmt` parse headers."""
