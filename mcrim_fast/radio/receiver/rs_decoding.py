"""Decoding a Reed-Solomon frame: each symbol is decided on its own, and the parity mends those that are wrong."""

import numpy as np

from mcrim_fast.gateway.track import Track
from mcrim_fast.kernels import thresholds
from mcrim_fast.kernels.demod.soft_decisions import MAX_LLR
from mcrim_fast.kernels.sic import frame_iteration
from mcrim_fast.kernels.sync.lead_in import LEAD_IN_SYMBOLS
from mcrim_fast.modem import core_of
from mcrim_fast.modem.detectors import ListCandidates
from mcrim_fast.radio.frame import Message
from mcrim_fast.radio.receiver.decoding import NO_LLRS, FrameDecoder
from mcrim_fast.radio.receiver.frame_state import Event, FrameState
from mcrim_fast.radio.rs_frame import Header, RsFraming
from mcrim_fast.support.arrays import Floats, Indices, Samples


class RsDecoder(FrameDecoder):
    framing: RsFraming
    header: Header  # from state BODY on
    _message: Message  # in state DECODED
    is_list_due = False  # whether the next iteration is to use list decoding

    def iterate(self, horizon_samples: float) -> None:
        sync = self.sync
        received = self.receive(horizon_samples)
        model = np.empty_like(received)
        llrs = self.decode(*self.decide_softly(received, model))
        self.is_list_due = False
        if self.is_decoded:
            self.track(received, llrs)
            self.subtract_decoded()
        else:
            self.track(received, llrs, model)
            self.subtract_model(sync, model)

    def decide_softly(self, received: Samples, model: Samples) -> tuple[Indices, Floats, ListCandidates | None]:
        """Return the decisions after the known symbols, their LLRs, and any list due. `model` takes their means."""
        if len(received) <= self.first_decided:
            return self.known[:0], NO_LLRS, None
        detector = core_of(self.framing.modem).likelihood
        bins, y = detector.shortlist(received[self.first_decided :])
        symbols, listed = bins.shape
        tones = self.framing.modem.tones
        indices = np.empty((symbols, tones), np.int64)
        swap_costs = np.empty((symbols if self.is_list_due else 0, tones, listed), np.float32)
        estimates = self.gains, self.noise_powers, self.llrs
        chirps = self.framing.sender.tones
        overlaps = detector.overlaps
        llrs = frame_iteration.decide(received, bins, y, estimates, chirps, overlaps, model, indices, swap_costs)
        if not self.is_list_due:
            return indices, llrs, None
        return indices, llrs, ListCandidates.best(indices, bins, swap_costs, thresholds.LIST_CANDIDATES)

    def decode(self, indices: Indices, llrs: Floats, candidates: ListCandidates | None = None) -> Floats:
        """Take new decisions for the symbols after the known ones, and decode what blocks they allow.

        It returns the LLRs of the symbols that are still only decided. `candidates` turn on list decoding.
        """
        if self.state is FrameState.LEAD_IN and len(indices):
            self._advance(Event.SYMBOLS_DECIDED)
        header_symbols = self.framing.body_start - LEAD_IN_SYMBOLS
        if self.state is FrameState.HEADER and len(indices) >= header_symbols:
            self._decode_header(indices, llrs, candidates)
            if self.has_header:
                body = slice(header_symbols, self.block_end_symbols - LEAD_IN_SYMBOLS)
                indices = indices[body]
                llrs = llrs[body]
                candidates = None  # the body gets its list once the header has improved the sync estimate
        if self.state is FrameState.BODY and self.first_decided + len(indices) == self.block_end_symbols:
            self._decode_body(indices, llrs, candidates)
        if self.is_decoded:
            indices = indices[:0]
            llrs = llrs[:0]
        self.decided = indices
        return llrs

    def _decode_header(self, indices: Indices, llrs: Floats, candidates: ListCandidates | None) -> None:
        block = slice(self.framing.body_start - LEAD_IN_SYMBOLS)
        header = self.framing.read_header(indices[block], llrs[block], candidates.of(block) if candidates else None)
        if header is not None:
            self.header = header
            self.known = self.framing.header_indices(header)
            self.block_end_symbols = self.framing.symbols(header)
            self._advance(Event.HEADER_PASSED)

    def _decode_body(self, indices: Indices, llrs: Floats, candidates: ListCandidates | None) -> None:
        message = self.framing.read_body(self.header, indices, llrs, self._crc_tries, candidates)
        if message is not None:
            self._message = message
            self.known = np.concatenate([self.known, self.framing.body_indices(self.header, message)])
            self._advance(Event.BODY_PASSED)

    def decode_once(self, phases: int | None, horizon_samples: float) -> None:
        """Decide with the modem's detector. Then, given `phases`, cancel as the paper's Algorithm 1 does."""
        modem = self.framing.modem
        while True:
            sync = self.sync
            first = self.first_decided
            received = self.receive(horizon_samples)
            model = np.empty_like(received)
            symbols = received[first:]
            rows = np.arange(len(symbols))
            track = Track(modem, rows * modem.length, np.zeros_like(rows))
            peaks = track.find_peaks(symbols.reshape(-1), rows)
            # This detector gives no LLR, so a symbol's weakest tone stands in for one.
            weakest = np.abs(peaks).min(axis=1)
            llrs = np.float32(MAX_LLR) * weakest / weakest.max(initial=1e-20)
            llrs = self.decode(np.sort(track.indices), llrs)
            self.track(received, llrs, model)
            if self.is_decoded or self.tracked_symbols == self.available_symbols(horizon_samples):
                break
        if phases is not None:
            left = symbols.copy()
            track.cancel_by_phase(left.reshape(-1), rows, peaks, phases)
            model[first:] = symbols - left
            self.subtract_model(sync, model)

    def ask_for_list(self) -> bool:
        llrs = self.llrs[self.first_decided : self.block_end_symbols]
        is_hopeful = self.framing.is_worth_a_list(self.header if self.has_header else None, llrs)
        self.is_list_due |= is_hopeful
        return is_hopeful

    def message(self) -> Message:
        if self.is_decoded:
            return self._message
        if not self.has_header:
            return Message()
        is_whole = self.tracked_symbols == self.block_end_symbols
        payload = self.framing.damaged_payload(self.header, self.decided) if is_whole else b""
        return Message(payload, self.header.sequence, self.header.last)
