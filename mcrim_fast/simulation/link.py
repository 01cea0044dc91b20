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
from mcrim_fast.channel.fading import checked_fading, draw_powers, fade, gains_in_a_frame, with_random_phase
from mcrim_fast.channel.noise import NoiseSource
from mcrim_fast.channel.symbols import superpose
from mcrim_fast.jit import halting, threads
from mcrim_fast.modem.tone_modem import ToneModem
from mcrim_fast.simulation import importance, tilting
from mcrim_fast.simulation.schemes import MultiUserScheme, is_ours, senders_of
from mcrim_fast.simulation.tally import Count, Tally, Weights, tally_of_weighted_symbols
from mcrim_fast.support import checks
from mcrim_fast.support.arrays import AnyArray, Bytes, Doubles, Indices, Samples, reuse_freed_memory

# These sizes decide which random numbers each frame gets: a checkpoint depends on them.
_BLOCK_SAMPLES = 1 << 21  # between two looks at the stop rules
_CHUNK_SAMPLES = 1 << 18  # few enough for the cache, and enough to hide the time spent under the GIL
_TILTED_SYMBOLS = 16_000  # in a block
_FRAME_SAMPLES = 1 << 26
_PROBE_SAMPLES = 64  # over which a gain is measured, so that echoes average out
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


class _Air(NamedTuple):
    """One block's randomness."""

    rng: np.random.Generator
    aside: np.random.Generator  # for effects, so that with any of them the bits and the noise stay the same
    noise: NoiseSource
    variance: float
    noise_weights: list[Doubles]  # of the symbols so far, if the noise is tilted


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
        self.tilter = None
        if self.importance and not self.fading:
            self.tilter = tilting.Tilter(scheme)
        elif self.importance and self.fading and may_tilt_fading and importance.is_mild(self.fading):
            self.tilter = None if tilting.obstacle(scheme) else tilting.Tilter(scheme)
        self._colliding = isinstance(scheme, MultiUserScheme)
        self.users = len(self.senders)
        self._telling = bool(getattr(scheme, "needs_gains", False))
        if self.fading and self.fading.per is None:
            self.fading = dataclasses.replace(self.fading, per="frame" if self._colliding else "symbol")
        self.bits = int(self.senders[0].bits_per_symbol)
        self.samples = int(self.senders[0].samples_per_symbol)
        width = self.users * max(self.samples, self.bits)
        frame_symbols = (6 if self._colliding else 10) if frame_symbols is None else frame_symbols
        why = f"a frame holds at most {_FRAME_SAMPLES} samples of all users"
        self.frame_symbols = checks.integer("frame_symbols", frame_symbols, 1, _FRAME_SAMPLES // width, why)
        # Frames are modulated end to end, but a gateway that is not batched gets each on its own.
        flipping = any(isinstance(sender, multi_user.Flipping) for sender in self.senders)
        if flipping and self.frame_symbols % 2 and type(scheme) not in (*_BATCHED, multi_user.Flipping):
            raise ValueError(f"your own receiver for FlipLoRaModel needs even frame_symbols; got {self.frame_symbols}")
        self._gains = gains_in_a_frame(self.fading, self.users, self.frame_symbols)
        self._slow = not self._colliding and is_ours(scheme) and getattr(scheme, "tones", 0) > _MANY_TONES
        self._chunk = max(1, _CHUNK_SAMPLES // (self.frame_symbols * width // self.users))
        self._chunk = max(self._chunk, -(-4 * threads.GRAIN // self.frame_symbols))  # enough to fill the SIMD lanes
        self.block_frames = self._chunk * max(1, _BLOCK_SAMPLES // (self._chunk * self.frame_symbols * width))
        if self.tilter:
            self.block_frames = -(-_TILTED_SYMBOLS // self.frame_symbols)

    @property
    def is_ours(self) -> bool:
        return is_ours(self.scheme) and all(map(chain.is_ours, self.effects))

    @property
    def unit(self) -> str:
        """What fails independently."""
        if self._colliding:
            return "collision"
        shared = self.effects or (self.fading and (self.fading.per == "frame" or (self.importance and not self.tilter)))
        return "frame" if shared else "symbol"

    def run(self, ebn0_db: float, blocks: range, frames: int, halted: Callable[[], bool]) -> list[Tally]:
        """These blocks of a point that ends after `frames`, on the calling thread. Once `halted()`, they are short."""
        reuse_freed_memory()
        tallies = []
        size = self.block_frames
        for block in blocks:
            count = functools.partial(self._counted, ebn0_db, block, min(size, frames - block * size))
            tallies.append(halting.serially(count, halted))
            if halted():
                return tallies + [Tally()] * (len(blocks) - len(tallies))
        return tallies

    def _counted(self, ebn0_db: float, block: int, frames: int) -> Tally:
        return self._tally(*self.errors(ebn0_db, block, frames))

    def errors(self, ebn0_db: float, block: int, frames: int) -> tuple[Indices, Doubles | Weights | None]:
        """The bit errors of each (user, frame, symbol) that was finished, and the units' importance weights."""
        point = int(np.float64(ebn0_db).view(np.uint64))
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*divmod(point, 1 << 32), block)))
        variance = channel.noise_variance(self.senders[0], ebn0_db)
        air = _Air(rng, rng.spawn(1)[0], NoiseSource(variance, rng), variance, [])
        powers, fade_weights = self._powers(ebn0_db, frames, air)
        gains = with_random_phase(powers, rng)
        shape = self.users, frames, self.frame_symbols * self.bits
        count = int(np.prod(shape))
        sent = np.unpackbits(np.frombuffer(rng.bytes(-(-count // 8)), np.uint8), count=count).reshape(shape)
        sent.setflags(write=False)
        wrong = np.zeros(shape, bool)
        done = 0
        tilter = None if fade_weights is None else self.tilter
        send = self._collide if self._colliding else self._send_tilted if tilter else self._send
        worst = np.zeros(1)
        with contextlib.suppress(halting.Halted):
            if tilter:
                worst = tilter.worst_symbol(variance / powers[:, 0])
            for start in range(0, frames, self._chunk):
                part = slice(start, start + self._chunk)
                for decided, decisions in send(sent[:, part], gains[part], air):
                    for user, bits in enumerate(decisions):
                        truth = sent[user, done : done + decided]
                        out = wrong[user, done : done + decided]
                        np.not_equal(_sized(bits, truth.size, "demodulate").reshape(truth.shape), truth, out=out)
                    done += decided
        errors = np.bincount(np.flatnonzero(wrong) // self.bits, minlength=count // self.bits)
        errors = errors.reshape(self.users, frames, -1)[:, :done]
        if not air.noise_weights or fade_weights is None:
            return errors, fade_weights
        noise_weights = np.concatenate(air.noise_weights)[: errors.size].reshape(errors.shape[1:])
        mean_worst = float(np.mean(worst * fade_weights))
        if self.unit == "frame":
            return errors, Weights(noise_weights, fade_weights[:done, 0], mean_worst)
        return errors, Weights(noise_weights * fade_weights[:done], None, mean_worst)

    def _powers(self, ebn0_db: float, frames: int, air: _Air) -> tuple[Doubles, Doubles | None]:
        """Of the (frames, users, gains) fading; and the likelihood ratios of each frame, or with a tilter each gain."""
        shape = frames, self.users, self._gains
        if self.tilter and not self.fading:
            return np.ones(shape), np.ones((frames, 1))
        if self.tilter and self.fading and (tilt := self.tilter.fade_tilt(self.fading, air.variance)).is_within_reach:
            powers, weights = tilt.draw(shape, air.rng)
            return powers, weights[:, 0]
        powers = draw_powers(self.fading, shape, air.rng)
        if self.fading and self.importance and not self.tilter:
            return powers, importance.deepen(powers.reshape(frames, -1), self.fading, ebn0_db, air.rng)
        return powers, None

    def _modulated(self, user: int, bits: Bytes) -> Samples:
        size = len(bits) * self.frame_symbols * self.samples
        iq = _sized(self.senders[user].modulate(bits.reshape(-1)), size, "modulate")
        ours = isinstance(self.senders[user], ToneModem)  # another scheme may have returned a table that it keeps
        return iq.astype(np.complex64, copy=not ours).reshape(len(bits), self.frame_symbols, self.samples)

    def _arriving(self, user: int, bits: Bytes, gains: Samples, air: _Air) -> tuple[Samples, dict[str, Samples]]:
        """After the effects, and before the flat `gains`; also each symbol's true gain, if the scheme asks for it."""
        iq = self._modulated(user, bits)
        if self._telling and self.effects:
            # Gains that were fitted to the symbols themselves would give their bits away.
            others = air.aside.spawn(1)[0].integers(0, 2, (-(-_PROBE_SAMPLES // self.samples), *bits.shape), np.uint8)
            found = [chain.gains_along(self.effects, self._modulated(user, other), air.aside) for other in others]
            gains = gains * np.mean(found, axis=0)
        iq = chain.through(self.effects, iq.reshape(len(iq), -1), air.aside).reshape(iq.shape)
        return iq, {"gains": np.broadcast_to(gains, iq.shape[:2])} if self._telling else {}

    def _send(self, bits: Bytes, gains: Samples, air: _Air) -> _Decisions:
        iq, told = self._arriving(0, bits[0], gains[:, 0] if self.fading else np.ones(1, np.complex64), air)
        if self.fading:
            fade(iq, gains)
        air.noise.add_to(iq)
        step = -(-threads.GRAIN // self.frame_symbols) if self._slow else len(iq)
        for part in (slice(start, start + step) for start in range(0, len(iq), step)):
            known = {name: values[part].reshape(-1) for name, values in told.items()}
            yield len(iq[part]), [self.scheme.demodulate(iq[part].reshape(-1), **known)]

    def _send_tilted(self, bits: Bytes, gains: Samples, air: _Air) -> _Decisions:
        assert self.tilter
        indices = self.scheme.encode(bits.reshape(-1))
        iq = self._modulated(0, bits[0]).reshape(-1, self.samples)
        variances = np.full(len(iq), air.variance)
        if self.fading:
            fade(iq, gains)
        air.noise.add_to(iq)
        if self.fading:  # the tilter takes symbols at the level and the phase that they were sent with
            fade(iq, 1 / gains)
            variances /= np.repeat(np.abs(gains.astype(complex)) ** 2, len(iq) // gains.size)
        for part in self.tilter.parts(len(iq)):
            air.noise_weights.append(self.tilter.tilt(indices[part], iq[part], variances[part], air.rng))
        if self.fading:
            fade(iq, gains)
        yield bits.shape[1], [self.scheme.demodulate(iq)]

    def _collide(self, bits: Bytes, gains: Samples, air: _Air) -> _Decisions:
        frames, told = zip(*(self._arriving(*user, gains[:, user[0]], air) for user in enumerate(bits)), strict=True)
        iq, starts = superpose(frames, gains, air.rng)
        air.noise.add_to(iq)
        if batched := _BATCHED.get(type(self.scheme)):
            yield len(iq), batched(self.scheme, iq, starts, self.frame_symbols)
            return
        found = []
        for number, at in enumerate(starts.T.tolist()):
            known = {name: np.array([user[name][number] for user in told]) for name in told[0]}
            found.append(self.scheme.demodulate(iq[number], at, self.frame_symbols, **known))
        yield len(iq), [np.concatenate([collision[user] for collision in found]) for user in range(self.users)]

    def _tally(self, errors: Indices, weights: Doubles | Weights | None) -> Tally:
        """From each (user, frame, symbol)'s bit errors."""
        failed = errors > 0
        frames = errors.shape[1]
        if not frames:
            return Tally()
        by_frame = np.einsum("ufs->uf", errors)
        if isinstance(weights, Weights):
            return tally_of_weighted_symbols(errors[0], self.bits, weights)
        frame_count = Count.of(np.count_nonzero(by_frame, axis=0), self.users, weights)
        if self.unit == "symbol":
            return Tally(
                Count.of(errors.ravel(), self.bits, None), Count.of(failed.ravel().astype(int), 1, None), frame_count
            )
        symbols = errors.size // frames
        return Tally(
            Count.of(by_frame.sum(axis=0), symbols * self.bits, weights),
            Count.of(failed.sum(axis=(0, 2)), symbols, weights),
            frame_count,
        )
