"""Decoding an LDPC frame: no symbol is decided on its own, since the code runs inside each iteration.

So what is subtracted for the frame knows all that the parity says, and the frames under it gain by that too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.demod import letters
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR
from mcrim_fast.kernels.estimation import gain_smoother
from mcrim_fast.kernels.fec.belief_propagation import MIN_ROW
from mcrim_fast.kernels.sic import letter_iteration
from mcrim_fast.kernels.sync.estimate import SyncEstimate
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.modem import core_of
from mcrim_fast.radio.frame import Message
from mcrim_fast.radio.ldpc_frame import Header, LdpcFraming
from mcrim_fast.radio.receiver.decoding import NO_LLRS, FrameDecoder
from mcrim_fast.radio.receiver.frame_state import Event, FrameState
from mcrim_fast.support.arrays import Floats, Samples

_PIECE_BINS = 1 << 20  # of spectra at a time; it bounds the memory


def _new_shares(symbols: int, tones: int, values: int) -> letters.Shares:
    shape = symbols, tones, min(values, letters.MAX_SHARES)
    return np.empty(shape, np.int32), np.empty(shape, np.float32), np.empty(symbols, np.float32)


class Evidence(NamedTuple):
    """What one iteration makes of the symbols after the lead-in, in the terms of `kernels/demod/letters.py`."""

    beliefs: Floats  # (symbols, tones, values); they begin as likelihoods
    priors: letters.Priors
    mean_power: float
    trusts: Floats
    noise_powers: Floats


class LdpcDecoder(FrameDecoder):
    """Until the frame decodes, its `noise_powers` are its gains' variances, which also hold its letters' doubt."""

    framing: LdpcFraming
    header: Header  # the likeliest, once it has a length
    _message: Message  # in state DECODED
    _shares = _new_shares(0, 0, 0)
    _certainty = 0.0
    _highest_certainty = 0.0  # of the present symbols

    def iterate(self, horizon_samples: float) -> None:
        sync = self.sync
        received = self.receive(horizon_samples)
        evidence = self.weigh(received)
        self._decode(evidence.beliefs)
        received = received[: self.max_symbols]  # which the header may have changed
        if self.is_decoded:
            self.track(received, NO_LLRS)
            self.subtract_decoded()
        else:
            self.subtract_model(sync, self.track_softly(received, evidence))

    def makes_progress(self, horizon_samples: float) -> bool:
        """Under noise, better beliefs hardly lower what is left. But they give better timing, and that the next."""
        tracked_symbols = self.tracked_symbols
        end_samples = self.position_samples(tracked_symbols)
        has_gained = super().makes_progress(horizon_samples)
        to_beat = self._highest_certainty if self.tracked_symbols == tracked_symbols else 0
        self._highest_certainty = max(to_beat, self._certainty)
        is_surer = self._certainty > to_beat + thresholds.MIN_CERTAINTY_GAIN
        moved_chips = abs(self.position_samples(tracked_symbols) - end_samples) / self.residual.samples_per_chip
        return has_gained or is_surer or moved_chips > thresholds.MIN_TIMING_MOVE_CHIPS

    def decode_once(self, phases: int | None, horizon_samples: float) -> None:
        """The paper's methods make hard decisions, which this code has no use for. So it iterates, but on its own."""
        passes = 0
        while passes < thresholds.MAX_PASSES and not self.is_decoded:
            tracked_symbols = self.tracked_symbols
            if not self.makes_progress(horizon_samples):
                break
            passes += self.tracked_symbols <= tracked_symbols
        if phases is None:
            self.add_back()

    def weigh(self, received: Samples) -> Evidence:
        """Return the likelihoods of the letters in these symbols."""
        alphabet = self.framing.alphabet
        core = core_of(self.framing.modem)
        size = max(len(received), self.tracked_symbols)
        means, gains = np.empty((2, size), np.complex64)
        variances = np.empty(size, np.float32)
        mean_power = gain_smoother.foresee(self.gains, self.noise_powers, means, variances, gains)
        priors = means[LEAD_IN_SYMBOLS:], variances[LEAD_IN_SYMBOLS:], gains[LEAD_IN_SYMBOLS:]
        symbols = len(received) - LEAD_IN_SYMBOLS
        trusts, noise_powers = np.empty((2, symbols), np.float32)
        remainders = letters.remainders(received[LEAD_IN_SYMBOLS:], alphabet, self._shares, priors[2], noise_powers)
        likelihoods = np.empty((symbols, core.mapping.tones, max(alphabet.size, MIN_ROW)), np.float32)
        piece_symbols = max(_PIECE_BINS // core.mapping.count, 1)
        for first in range(0, symbols, piece_symbols):
            piece = remainders[first : first + piece_symbols]
            spectra = np.empty((len(piece), core.mapping.count), np.complex64)
            core.spectrum(piece, spectra)
            letters.weigh(first, spectra, alphabet, self._shares, priors, mean_power, noise_powers, likelihoods, trusts)
        return Evidence(likelihoods, priors, mean_power, trusts, noise_powers)

    def _decode(self, beliefs: Floats) -> None:
        """Improve the beliefs by the header's code and the body's, as far as those have arrived."""
        framing = self.framing
        if self.state is FrameState.LEAD_IN and len(beliefs):
            self._advance(Event.SYMBOLS_DECIDED)
        if len(beliefs) < framing.header_symbols:
            return
        width = beliefs.shape[2]
        self._decode_header(beliefs[: framing.header_symbols].reshape(-1, width))
        stop = self.block_end_symbols - LEAD_IN_SYMBOLS
        if not self.has_length or len(beliefs) < stop:
            return
        body = framing.read_body(
            self.header, beliefs[framing.header_symbols : stop].reshape(-1, width), self._crc_tries
        )
        if body is not None:
            self._message, self.known = body
            self.decided = self.known[:0]
            if not self.has_header:
                self._advance(Event.HEADER_PASSED)
            self._advance(Event.BODY_PASSED)

    def _decode_header(self, beliefs: Floats) -> None:
        probability = 1.0
        if not self.has_header:
            floors = beliefs.sum(axis=1, keepdims=True) * (
                thresholds.LOST_HEADER_LETTER_ODDS / self.framing.alphabet.size
            )
            header, llr = self.framing.read_header(beliefs + floors)
            if llr < thresholds.MIN_LIKELY_HEADER_LLR:
                self.block_end_symbols = self.framing.body_start
                return
            self.header = header
            self.block_end_symbols = self.framing.symbols(header)
            probability = float(expit(llr))
            if llr >= thresholds.MIN_SURE_HEADER_LLR:
                self._advance(Event.HEADER_PASSED)
        beliefs *= (1 - probability) / beliefs.sum(axis=1, keepdims=True)
        beliefs[np.arange(len(beliefs)), self.framing.header_letters(self.header)] += probability

    def track_softly(self, received: Samples, evidence: Evidence) -> Samples:
        """Do as `track` does, but by the symbols' expectations. Return the model."""
        alphabet = self.framing.alphabet
        tones = self.framing.modem.tones
        self.tracked_symbols = len(received)
        symbols = len(received) - LEAD_IN_SYMBOLS
        self._shares = _new_shares(symbols, tones, alphabet.size)
        self.decided = np.empty((symbols, tones), np.int64)
        self.llrs = np.full(len(received), MAX_LLR, np.float32)
        beliefs, priors, mean_power, trusts, noise_powers = evidence
        llrs = self.llrs[LEAD_IN_SYMBOLS:]
        self._certainty = letters.share_out(beliefs[:symbols], alphabet, self._shares, self.decided, llrs)
        model = np.empty_like(received)
        self.gains = np.empty(len(received), np.complex64)
        self.noise_powers = np.empty(len(received), np.float32)
        fitted = letter_iteration.track(
            received,
            self.framing.sender,
            self._shares,
            priors,
            mean_power,
            trusts,
            noise_powers,
            self.sync,
            self.residual.timing,
            model,
            self.gains,
            self.noise_powers,
        )
        self._take_fit(fitted, self.noise_powers[:LEAD_IN_SYMBOLS].tolist() + noise_powers[:symbols].tolist())
        return model

    def resume(self, symbols: int, sync: SyncEstimate) -> None:
        super().resume(symbols, sync)
        indices, amounts, leaks = self._shares
        kept = slice(len(self.decided))
        self._shares = indices[kept], amounts[kept], leaks[kept]

    def free_samples(self) -> None:
        super().free_samples()
        self._shares = LdpcDecoder._shares

    @property
    def _measured_gains(self) -> Samples:
        return self.gains[: self.first_decided]

    def message(self) -> Message:
        if self.is_decoded:
            return self._message
        if self.has_header and self.tracked_symbols == self.block_end_symbols:
            return Message(self.framing.damaged_payload(self.header, self.decided[self.framing.header_symbols :]))
        return Message()
