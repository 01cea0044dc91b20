"""`mcrim info`."""

from mcrim_fast.cli import options, output

# The size of the trial without noise, which must stay quick for any modem.
_MIN_TRIAL_SYMBOLS, _MAX_TRIAL_SYMBOLS = 16, 20_000
_MAX_TRIAL_SAMPLES = 1 << 22
_MAX_TRIAL_BINS = 1 << 25  # samples times chirp rates


@options.with_groups
def info(chosen: options.ModemOptions, bandwidth: options.Bandwidth = 125e3, as_json: options.Json = False) -> None:
    """Show what a parameter set gives, and the engine and threads in use."""
    import numpy as np

    from mcrim_fast import analysis
    from mcrim_fast.jit import fftw, simd, threads
    from mcrim_fast.modem import Modem, core_of
    from mcrim_fast.support import checks

    modem = chosen.modem()
    bandwidth = checks.bandwidth(bandwidth)
    bits = modem.bits_per_symbol
    samples = modem.samples_per_symbol
    affordable = min(_MAX_TRIAL_SAMPLES // samples, _MAX_TRIAL_BINS // (samples * modem.rates))
    symbols = max(_MIN_TRIAL_SYMBOLS, min(_MAX_TRIAL_SYMBOLS, affordable))
    sent = modem.encode(np.random.default_rng(0).integers(0, 2, (symbols, bits), np.uint8))
    iq = modem.synthesize(sent)
    failures = {}
    for detector in dict.fromkeys(["peak", modem.detector]):
        decided = Modem(**{**modem.parameters, "detector": detector}).detect(iq)
        failures[detector] = float((decided != sent).any(axis=1).mean())
    dechirper = core_of(modem).dechirper
    fields = {
        "modem": modem.parameters,
        "bits_per_symbol": bits,
        "samples_per_symbol": samples,
        "bandwidth_hz": bandwidth,
        "bit_rate": bits * bandwidth / samples,
        "papr_db": analysis.papr_db(modem),
        "max_users": modem.max_users,
        "probe_symbols": symbols,
        "noise_free_ser": failures,
        "engine": {"one_symbol": dechirper.engine_for(1), "batch": dechirper.engine_for(symbols)},
        "screens_in_16_bits": dechirper.uses_coarse_pass(symbols, modem.tones),
        "simd_lanes": simd.LANES,
        "fftw_route": "inside the kernel" if fftw.reachable() else "through pyFFTW's public API",
        "threads": threads.available(),
    }
    output.report(fields, as_json)
    for detector, share in failures.items():
        if share:
            output.say(
                f'warning: "{detector}" fails on {share:.2%} of symbols without noise; use fewer tones or a larger sf'
            )
