"""One block of the Monte Carlo experiment: bits, waveforms, channel, decisions, counts."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcrim_fast import channel, gateway
from mcrim_fast.baselines import multi_user
from mcrim_fast.channel import chain
from mcrim_fast.channel.fading import checked_fading, fade, gains_in_a_frame, with_random_phase
from mcrim_fast.channel.noise import NoiseSource
from mcrim_fast.channel.symbols import superpose
from mcrim_fast.jit import halting, threads
from mcrim_fast.modem.tone_modem import ToneModem
from mcrim_fast.simulation import gain_probe, importance, samplers, tilting
from mcrim_fast.simulation.schemes import MultiUserScheme, is_ours, senders_of
from mcrim_fast.simulation.tally import Count, Tally, Weights, tally_of_weighted_symbols
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Bytes, Doubles, Indices, Samples, reuse_freed_memory

# These sizes decide which random numbers each frame gets: a checkpoint depends on them.
_BLOCK_SAMPLES = 1 << 21  # between two looks at the stop rules
_CHUNK_SAMPLES = 1 << 18  # few enough for the cache, and enough to hide the time spent under the GIL
_TILTED_BLOCK_SYMBOLS = 16_000
_LINK_FRAME_SYMBOLS = 10
_COLLISION_FRAME_SYMBOLS = 6

_MAX_FRAME_SAMPLES = 1 << 26  # of all users together
_MANY_TONES = 16  # with more, a chunk can take seconds, and is decided in parts so that a halt keeps some
_Decisions = Iterator[tuple[int, Sequence[AnyArray]]]  # how many further frames are decided, and each user's bits
# By exact type: a subclass may have its own `demodulate`.
_BATCHED: dict[type, Callable[..., list[Bytes]]] = {
    gateway.Gateway: gateway.demodulate_many,
    multi_user.OrthoRaModel: multi_user.demodulate_many,
    multi_user.FlipLoRaModel: multi_user.demodulate_many,
}


def _sized(array: Any, size: int, source: str) -> AnyArray:
    values = np.asarray(array)
    if values.size != size:
        raise ValueError(f"the scheme's {source} must return {size} values here; got {values.size}")
    return values.reshape(-1)


def _random_bits(shape: tuple[int, ...], rng: np.random.Generator) -> Bytes:
    count = int(np.prod(shape))
    packed = np.frombuffer(rng.bytes(-(-count // 8)), np.uint8)
    bits = np.unpackbits(packed, count=count).reshape(shape)
    bits.setflags(write=False)
    return bits


class _Draws(NamedTuple):
    """All of one block's randomness comes from these."""

    rng: np.random.Generator
    effects_rng: np.random.Generator  # apart, so that with any effects the bits and the noise stay the same
    noise: NoiseSource
    variance: float
    sampler: samplers.Sampler


class Link:
    """A block's counts depend on the seed, the Eb/N0 and the block's number, and on nothing else."""

    def __init__(
        self,
        scheme: Any,
        fading: Any,
        seed: int,
        frame_symbols: int | None,
        weighted: bool,
        effects: Any = None,
        may_tilt_fading: bool = True,
    ) -> None:
        self.scheme = scheme
        self.senders = senders_of(scheme)
        self.effects = chain.checked_chain(effects)
        self.fading = checked_fading(fading)
        self.seed = checks.integer("seed", seed, 0)
        self.importance = checks.flag("importance", weighted)
        if self.importance and self.effects:
            raise ValueError("importance sampling cannot be trusted under a channel, which causes errors of its own")
        self.tilter = tilting.Tilter(scheme) if self._tilts_noise(may_tilt_fading) else None
        self.users = len(self.senders)
        self.bits_per_symbol = int(self.senders[0].bits_per_symbol)
        self.samples_per_symbol = int(self.senders[0].samples_per_symbol)
        self._colliding = isinstance(scheme, MultiUserScheme)
        self._needs_gains = bool(getattr(scheme, "needs_gains", False))
        self._is_slow = not self._colliding and is_ours(scheme) and getattr(scheme, "tones", 0) > _MANY_TONES
        if self.fading and self.fading.per is None:
            self.fading = dataclasses.replace(self.fading, per="frame" if self._colliding else "symbol")

        symbol_size = max(self.samples_per_symbol, self.bits_per_symbol)  # the longer of its two arrays
        self.frame_symbols = self._checked_frame_symbols(frame_symbols, symbol_size)
        self._gains_per_frame = gains_in_a_frame(self.fading, self.users, self.frame_symbols)
        frame_size = self.frame_symbols * symbol_size
        min_chunk_frames = -(-4 * threads.GRAIN // self.frame_symbols)  # enough to fill the SIMD lanes
        self._chunk_frames = max(_CHUNK_SAMPLES // frame_size, min_chunk_frames)
        if self.tilter:
            self.block_frames = -(-_TILTED_BLOCK_SYMBOLS // self.frame_symbols)
        else:
            block_chunks = max(1, _BLOCK_SAMPLES // (self._chunk_frames * frame_size * self.users))
            self.block_frames = self._chunk_frames * block_chunks

    def _tilts_noise(self, may_tilt_fading: bool) -> bool:
        """In AWGN there is nothing else to bias. In mild fading, deeper fades alone would miss errors."""
        if not self.importance:
            return False
        if not self.fading:
            return True
        return may_tilt_fading and importance.is_mild(self.fading) and not tilting.obstacle(self.scheme)

    def _checked_frame_symbols(self, symbols: int | None, symbol_size: int) -> int:
        if symbols is None:
            symbols = _COLLISION_FRAME_SYMBOLS if self._colliding else _LINK_FRAME_SYMBOLS
        why = f"a frame holds at most {_MAX_FRAME_SAMPLES} samples of all users"
        symbols = checks.integer("frame_symbols", symbols, 1, _MAX_FRAME_SAMPLES // (self.users * symbol_size), why)
        # Frames are modulated end to end, but a gateway that is not batched gets each on its own.
        flipping = any(isinstance(sender, multi_user.Flipping) for sender in self.senders)
        if flipping and symbols % 2 and type(self.scheme) not in (*_BATCHED, multi_user.Flipping):
            raise ValueError(f"your own receiver for FlipLoRaModel needs even frame_symbols; got {symbols}")
        return symbols

    @property
    def is_ours(self) -> bool:
        return is_ours(self.scheme) and all(map(chain.is_ours, self.effects))

    @property
    def unit(self) -> str:
        """Errors are counted in this unit, the smallest that fails independently of its neighbours."""
        if self._colliding:
            return "collision"
        shares_gain = self.fading is not None and self.fading.per == "frame"
        shares_weight = self.importance and not self.tilter
        return "frame" if self.effects or shares_gain or shares_weight else "symbol"

    def run(self, ebn0_db: float, blocks: range, frames: int, halted: Callable[[], bool]) -> list[Tally]:
        """Count these blocks of a point of `frames` frames, on the calling thread. Once `halted()`, they are short."""
        reuse_freed_memory()
        tallies = []
        for block in blocks:
            block_frames = min(self.block_frames, frames - block * self.block_frames)
            count = functools.partial(self._counted, ebn0_db, block, block_frames)
            tallies.append(halting.serially(count, halted))
            if halted():
                return tallies + [Tally()] * (len(blocks) - len(tallies))
        return tallies

    def _counted(self, ebn0_db: float, block: int, frames: int) -> Tally:
        errors, weights = self.errors(ebn0_db, block, frames)
        return self._tally(errors, weights)

    def errors(self, ebn0_db: float, block: int, frames: int) -> tuple[Indices, Doubles | Weights | None]:
        """Return the bit errors of each (user, frame, symbol) that was finished, and their importance weights."""
        draws = self._draws(ebn0_db, block, frames)
        gains = with_random_phase(draws.sampler.powers, draws.rng)
        sent = _random_bits((self.users, frames, self.frame_symbols * self.bits_per_symbol), draws.rng)
        wrong = np.zeros(sent.shape, bool)
        done = 0
        with contextlib.suppress(halting.Halted):
            for decided, decisions in self._decisions(sent, gains, draws):
                part = slice(done, done + decided)
                for user, bits in enumerate(decisions):
                    truth = sent[user, part]
                    received = _sized(bits, truth.size, "demodulate").reshape(truth.shape)
                    np.not_equal(received, truth, out=wrong[user, part])
                done += decided
        symbol_of_each_error = np.flatnonzero(wrong) // self.bits_per_symbol
        errors = np.bincount(symbol_of_each_error, minlength=sent.size // self.bits_per_symbol)
        errors = errors.reshape(self.users, frames, self.frame_symbols)
        return errors[:, :done], draws.sampler.weights(done, self.frame_symbols)

    def _draws(self, ebn0_db: float, block: int, frames: int) -> _Draws:
        """Stored counts depend on the order in which numbers are taken, here and in `errors`."""
        level_bits = int(np.float64(ebn0_db).view(np.uint64))
        high, low = divmod(level_bits, 1 << 32)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(high, low, block)))
        effects_rng = rng.spawn(1)[0]
        variance = channel.noise_variance(self.senders[0], ebn0_db)
        noise = NoiseSource(variance, rng)
        shape = frames, self.users, self._gains_per_frame
        if self.tilter:
            sampler = samplers.tilted(self.tilter, self.fading, shape, variance, rng)
        elif self.importance and self.fading:
            sampler = samplers.deep_fades(self.fading, shape, ebn0_db, rng)
        else:
            sampler = samplers.plain(self.fading, shape, rng)
        return _Draws(rng, effects_rng, noise, variance, sampler)

    def _decisions(self, bits: Bytes, gains: Samples, draws: _Draws) -> _Decisions:
        """Send the (users, frames, bits) through the (frames, users, gains) fading, one chunk at a time."""
        for start in range(0, len(gains), self._chunk_frames):
            part = slice(start, start + self._chunk_frames)
            if self._colliding:
                yield from self._collide(bits[:, part], gains[part], draws)
            elif isinstance(draws.sampler, samplers.TiltedNoise):
                yield from self._send_tilted(bits[0, part], gains[part], draws, draws.sampler)
            else:
                yield from self._send(bits[0, part], gains[part], draws)

    def _modulated(self, user: int, bits: Bytes) -> Samples:
        size = len(bits) * self.frame_symbols * self.samples_per_symbol
        iq = _sized(self.senders[user].modulate(bits.reshape(-1)), size, "modulate")
        ours = isinstance(self.senders[user], ToneModem)  # another scheme may have returned a table that it keeps
        return iq.astype(np.complex64, copy=not ours).reshape(len(bits), self.frame_symbols, self.samples_per_symbol)

    def _arriving(self, user: int, bits: Bytes, gains: Samples, draws: _Draws) -> tuple[Samples, Samples | None]:
        """Return the frames after the effects but before the flat `gains`, and any true gains that the scheme needs."""
        iq = self._modulated(user, bits)
        if self._needs_gains and self.effects:
            modulate = functools.partial(self._modulated, user)
            gains = gains * gain_probe.measure_gains(
                self.effects, modulate, bits.shape, self.samples_per_symbol, draws.effects_rng
            )
        iq = chain.through(self.effects, iq.reshape(len(iq), -1), draws.effects_rng).reshape(iq.shape)
        true_gains = np.broadcast_to(gains, iq.shape[:2]) if self._needs_gains else None
        return iq, true_gains

    def _send(self, bits: Bytes, gains: Samples, draws: _Draws) -> _Decisions:
        flat_gains = gains[:, 0] if self.fading else np.ones(1, np.complex64)
        iq, true_gains = self._arriving(0, bits, flat_gains, draws)
        if self.fading:
            fade(iq, gains)
        draws.noise.add_to(iq)
        step = -(-threads.GRAIN // self.frame_symbols) if self._is_slow else len(iq)
        for start in range(0, len(iq), step):
            part = slice(start, start + step)
            keywords = {} if true_gains is None else {"gains": true_gains[part].reshape(-1)}
            decided = self.scheme.demodulate(iq[part].reshape(-1), **keywords)
            yield len(iq[part]), [decided]

    def _send_tilted(self, bits: Bytes, gains: Samples, draws: _Draws, sampler: samplers.TiltedNoise) -> _Decisions:
        indices = self.scheme.encode(bits.reshape(-1))
        iq = self._modulated(0, bits).reshape(-1, self.samples_per_symbol)
        variances = np.full(len(iq), draws.variance)
        if self.fading:
            fade(iq, gains)
        draws.noise.add_to(iq)
        if self.fading:  # the tilter takes symbols at the level and the phase that they were sent with
            fade(iq, 1 / gains)
            variances /= np.repeat(np.abs(gains.astype(complex)) ** 2, len(iq) // gains.size)
        sampler.tilt(indices, iq, variances, draws.rng)
        if self.fading:
            fade(iq, gains)
        yield len(bits), [self.scheme.demodulate(iq)]

    def _collide(self, bits: Bytes, gains: Samples, draws: _Draws) -> _Decisions:
        frames = []
        true_gains = []
        for user in range(self.users):
            user_frames, user_gains = self._arriving(user, bits[user], gains[:, user], draws)
            frames.append(user_frames)
            if user_gains is not None:
                true_gains.append(user_gains)
        iq, starts = superpose(frames, gains, draws.rng)
        draws.noise.add_to(iq)
        demodulate_many = _BATCHED.get(type(self.scheme))
        if demodulate_many:
            yield len(iq), demodulate_many(self.scheme, iq, starts, self.frame_symbols)
            return
        decided = []
        for collision, its_starts in enumerate(starts.T.tolist()):
            keywords = {}
            if true_gains:
                keywords["gains"] = np.array([of_user[collision] for of_user in true_gains])
            decided.append(self.scheme.demodulate(iq[collision], its_starts, self.frame_symbols, **keywords))
        yield len(iq), [np.concatenate([one[user] for one in decided]) for user in range(self.users)]

    def _tally(self, errors: Indices, weights: Doubles | Weights | None) -> Tally:
        """Count the bit errors of each (user, frame, symbol) by independent units."""
        frames = errors.shape[1]
        if not frames:
            return Tally()
        if isinstance(weights, Weights):
            return tally_of_weighted_symbols(errors[0], self.bits_per_symbol, weights)
        failed = errors > 0
        by_frame = np.einsum("ufs->uf", errors)
        frame_count = Count.of(np.count_nonzero(by_frame, axis=0), self.users, weights)
        if self.unit == "symbol":
            bit_count = Count.of(errors.ravel(), self.bits_per_symbol, None)
            symbol_count = Count.of(failed.ravel().astype(int), 1, None)
        else:
            unit_symbols = self.users * self.frame_symbols
            bit_count = Count.of(by_frame.sum(axis=0), unit_symbols * self.bits_per_symbol, weights)
            symbol_count = Count.of(failed.sum(axis=(0, 2)), unit_symbols, weights)
        return Tally(bit_count, symbol_count, frame_count)
