"""The tuned numbers of the packet receiver, by the stages of docs/receiver.md.

Each comment gives the reason for a number, and then what fails if it is lower and if it is higher. The file that a
heading names defines the words under it. A unit ends the name, and a number with none is a count or a ratio. Ratios
and shares are of powers, unless a comment says otherwise. An SNR is a symbol's energy over the noise per chip: noise
alone gives 1 on average, and a test over several symbols adds their SNRs up. A *ghost* is a frame that nobody sent.

Not here are sizes that vectors or buffers dictate, and the numbers of the detector, which serves the modem too.
The file stands among the kernels because Numba compiles its numbers in: an edit here compiles the kernels anew.
"""

import math

from scipy.special import gammainccinv

from mcrim_fast.kernels.sync.lead_in import DELIMITER_SYMBOLS, PREAMBLE_SYMBOLS, SYNC_WORD_SYMBOLS


def noise_limit(terms: int, false_alarm: float) -> int:
    """Return the sum that the SNRs of so many terms of noise exceed with about this probability."""
    return round(gammainccinv(terms, false_alarm))


# --- The order of the work: radio/receiver/scheduling.py and radio/receiver/cancellation.py

# A frame that has not decoded is kept so long after its end, since the frames over it may yet decode.
# Lower: chains of collisions lose frames. Higher: lost frames are reported later, and each step does more.
GRACE_SYMBOLS = 48
# Passes that reach no new symbol. Lower: large collisions are given up too soon. Higher: hopeless ones take longer.
MAX_PASSES = 30
# Frames that are wrong can keep each other going, so from this pass on the remedies do not wait for them.
# Lower: remedies take time in large collisions that need none. Higher: too few passes are left for them.
MAX_PASSES_WITHOUT_REMEDY = 20
# An iteration that lowers a frame's noise by this ratio has made progress. Such a rise keeps only the others going.
# Lower: slow progress in a large collision is given up. Higher: hopeless ones take all passes.
PROGRESS_NOISE_RATIO = 0.97
# In one step, the residual is searched anew up to so often.
# Lower: frames are missed whose preambles lay under stronger ones. Higher: ghosts could keep a step going for longer.
MAX_RESIDUAL_SEARCHES = 4

# --- 1. DC removal: kernels/frontend/conditioning.py

# A block whose mean is this far from the estimate resets it, as after a retune or at the start.
# Lower: the estimate follows the noise. Higher: a step in DC stays for the length of the memory.
MIN_DC_JUMP_SNR = noise_limit(1, 1e-7)  # 16
# Otherwise the estimate is a running mean over so many blocks.
# Lower: it takes on a part of each strong frame, which then hides weak ones. Higher: it lags a DC that wanders.
DC_MEMORY_BLOCKS = 16

# --- 2. Excision, in general: exciser.py and skipping.py, in radio/receiver/excision/

# Blocks and their margins are sized as if a symbol were at least this long.
# Lower: a block at sf 7 is too short to tell an interferer from a frame. Higher: packets come later.
MIN_EXCISION_CHIPS = 512
# Each round removes one kind of interference, and may uncover the next.
# Lower: a second interferer stays in. Higher: a block that cannot be cleared takes longer.
MAX_EXCISION_ROUNDS = 3
# A block that looks like the last clean one is not searched, up to so many in a row.
# Lower: an idle band takes longer. Higher: a weak interferer is noticed later.
MAX_SKIPPED_BLOCKS = 7
# Blocks are compared in parts of this length. Lower: noise alone differs. Higher: a short burst is averaged away.
PROFILE_SLICES = 256
# By these shares, a part's energy and the variance of its slices' energies may differ, and it still looks alike.
# Lower: blocks of noise are searched. Higher: the start of a weak interferer is skipped.
MAX_ENERGY_CHANGE = 0.12
MAX_VARIANCE_CHANGE = 0.4
# After interference, no block is skipped until so many searches have found none.
# Lower: a search that misses an interferer lets it through for several blocks. Higher: a busy band takes longer.
CALM_SEARCHES = 8
# A signal is loud if it stands this far over the lowest level in that many searched blocks.
# Lower: an interferer that gain control hides is noticed later. Higher: our own weak frames take longer.
MIN_LOUD_RATIO = 1.5

# --- 2. Excision of impulses: kernels/frontend/impulses.py

# A slice this far over the median level is an impulse.
# Lower: the peaks of our own frames are blanked. Higher: weaker impulses stay in.
MIN_IMPULSE_RATIO = 10
# A slice beside an impulse is blanked with it from this ratio on.
# Lower: the gaps grow, and a carrier that they cut is harder to remove. Higher: the impulse's skirts stay in.
MIN_IMPULSE_SKIRT_RATIO = 3
# The level is the highest of so many spans to each side.
# Lower: the first and last chips of a strong frame are blanked. Higher: impulses near a strong frame stay in.
IMPULSE_GUARD_SPANS = 2

# --- 2. Excision of narrowband signals: kernels/frontend/narrowband.py

# The length of a spectrum's window. Lower: bins are wide, and more of our signal is cut with a line. Higher: a block
# has too few windows to show that a line lasts.
LINE_WINDOW_SYMBOLS = 0.25
MIN_LINE_WINDOW_CHIPS = 128
# The floor is measured below the strongest part of the band, which is this wide.
# Lower: wide FSK raises its own floor, and stays in. Higher: our own chirps stand out as lines.
MAX_LINE_BANDWIDTHS = 1 / 3
# Lines are sought this far beside the band: the largest carrier offset, and the pulse's roll-off.
# Lower: a line beside the band reaches a sender that is off tune. Higher: harmless neighbours cause work.
LINE_MARGIN_BANDWIDTHS = 1 / 3
# A line stands this far over the floor. Lower: noise and our own frames are cut. Higher: weaker lines stay in.
MIN_LINE_RATIO = 4
# It also has this share of its window's peak.
# Lower: the skirts of a strong chirp of ours pass for lines. Higher: a line that pulses is not seen to last.
MIN_LINE_SHARE_OF_PEAK = 0.1
# It lasts so many windows. Lower: our slowest chirps pass for lines. Higher: short bursts of FSK stay in.
MIN_LINE_WINDOWS = 6
# A window without it takes so many off its age.
# Lower: a chirp that returns to a bin passes for a line. Higher: FSK, which leaves each bin at times, stays in.
LINE_MISS_WINDOWS = 2
# Cutting goes on for so many windows around a line. Lower: its ends stay in. Higher: more of our signal is cut.
LINE_GUARD_WINDOWS = 6
# Near a line, a bin is cut if it is often this far over the floor.
# Lower: our signal is cut too. Higher: the line's skirts stay in.
MIN_RAISED_RATIO = 3

# --- 2. Excision of sweeps, finding slopes: radio/receiver/excision/slopes.py

# A short lag shows a fast sweep, and a long one a slow sweep.
# Fewer: slopes at the ends of the range, or in short pieces, are missed. More: every searched block takes longer.
SLOPE_LAGS_SAMPLES = (2, 6, 18, 54, 162, 486)
# A lag counts for a slope that it shows between these bins.
# A wider range: lines at 0 Hz, and lags longer than a piece, disturb the score. A narrower one: fewer lags agree.
MIN_LAG_BINS = 1.5
MAX_LAG_BINS = 100
# A slope's peak is summed over so many windows times the slope to each side, in bins. It must be below the least lag.
# Lower: a fast sweep that repeats, and so has only lines, is missed. Higher: its slope is found less exactly.
LAG_PEAK_WIDTH = 0.7
# Each bin is raised by this share of the mean.
# Lower: a strong sweep's side lobes outscore its peak. Higher: weak sweeps score less.
LAG_FLOOR_SHARE = 0.2
# Each slope that is tried is steeper than the last by this share. Lower: it takes longer. Higher: peaks fall between.
SLOPE_STEP = 0.012
# Each stretch of a block is searched in so many windows.
# Lower: noise and our own frames give high scores. Higher: it takes longer.
SLOPE_PROBES = 8
# A block has up to so many stretches, of at least this length.
# Fewer or longer ones: short bursts are missed. The other way: it takes longer.
MAX_SLOPE_STRETCHES = 4
MIN_SLOPE_STRETCH_CHIPS = 5120
# A slope with this score is examined. Lower: noise and collisions cause work. Higher: weaker sweeps stay in.
MIN_SLOPE_SCORE = 25
# So many are examined, which differ by at least this ratio.
# Fewer, or a lower ratio: a frame of ours hides a sweep in its block. The other way: our frames take longer.
MAX_SLOPES = 2
MIN_SLOPE_RATIO = 1.3

# --- 2. Excision of sweeps, fitting pieces: radio/receiver/excision/dechirped.py and kernels/frontend/pieces.py

# A window is the shortest power of two in which the sweep moves this far.
# Lower: pieces are cut, and show their slope less clearly. Higher: a window holds many, which hide each other.
MIN_WINDOW_BANDWIDTHS = 0.9
# But it is no shorter and no longer than this. The slopes are sought in the longest too.
# Lower: weak sweeps give no peak. Higher: a rough slope gives none, and a sweep that fades leaves a residue.
MIN_WINDOW_SAMPLES = 16
MAX_WINDOW_SAMPLES = 256
# A window is a *hit* if its peak has an SNR of this many times the root of its samples: 20 in the longest.
# Lower: noise and our own chirps cause work. Higher: weaker sweeps stay in.
MIN_HIT_RATIO = 1.25
# A piece's ends and frequency are fitted in turn, up to so often, until its halves differ by less than this phase.
# Fewer rounds, or a higher tolerance: pieces come out too short. The other way: it takes longer.
MAX_PIECE_ROUNDS = 4
PIECE_TOLERANCE_RAD = 0.1
# Lower: a piece fits any noise. Higher: short pieces stay in, as impulses.
MIN_PIECE_CELLS = 4
# An end is trimmed where the error exceeds so many times that in the piece's middle, plus this share of its power.
# Lower: noise trims pieces, and leaves gaps between them. Higher: a piece spoils the start of the next.
TRIM_NOISE_RATIO = 4
TRIM_SHARE = 0.01
# Pieces are fitted up to this frequency. *Cycles*, here and below, are cycles a sample.
# Lower: wide sweeps show their slope less clearly. Higher: the edge of the channel's filter bends them.
FLAT_CYCLES = 0.42

# --- 2. Excision of sweeps, measuring bursts: radio/receiver/excision/bursts.py and kernels/frontend/bursts.py

# A burst is sought in so many of a block's windows, and measured in so many of the hits.
# Lower: short bursts are missed, and slopes are less exact. Higher: our own frames take longer.
MAX_TRIED_WINDOWS = 80
MAX_MEASURED_PIECES = 24
# For that, a region is averaged into so many cells. Lower: short pieces are not seen. Higher: it takes longer.
REGION_CELLS = 64
# The pieces of a burst have its power within this ratio.
# Lower: a sweep that fades falls apart. Higher: a frame of ours is judged, and subtracted, with a sweep beside it.
MAX_LEVEL_RATIO = 4
# Lower: a few symbols of ours, or their echoes, pass for a sweep. Higher: short bursts stay in.
MIN_BURST_PIECES = 5
# A sweep's mean piece has this SNR, and its pieces' shares of all power in their time add up to this.
# Lower: collisions, and the strands of our own chirps, pass for sweeps. Higher: weaker sweeps stay in.
MIN_BURST_SNR = 35
MIN_BURST_SHARES = 3.5
# Scatter and ripple raise that sum, with this weight.
# Lower: a few chance pieces of our frames pass for a sweep. Higher: short bursts with echoes stay in.
ROUGHNESS_WEIGHT = 6
# Lower: a sweep whose pieces are short or have echoes stays in. Higher: what is no linear sweep is cut up.
MAX_SCATTER = 0.08
# The ripple is measured in so many parts of the channel. Lower: that of late echoes is missed. Higher: noise adds more.
RIPPLE_BINS = 32
# A slope is measured anew, up to so often, until its last change was worth less than this share of the energy.
# Fewer rounds, or a lower share: sweeps in short pieces stay in. The other way: a rough slope passes for ours.
MAX_SLOPE_ROUNDS = 4
SLOPE_TOLERANCE_SHARE = 0.02
# A slow sweep's slope is then measured in windows up to this long.
# Lower: weak LoRa of sf 11 or 12 passes for ours. Higher: our slow chirps take longer.
LONG_WINDOW_SAMPLES = 1024

# --- 2. Excision of sweeps, sparing our frames: radio/receiver/excision/own_chirps.py

# A piece is *wide* if it sweeps so far, as ours cannot. A dominant burst with this share in such pieces is foreign.
# Lower: noise lengthens our pieces enough. Higher: LoRa of twice our bandwidth and nearly our slope stays in.
MIN_WIDE_CYCLES = 0.66
MIN_WIDE_SHARE = 0.15
# But not with more ripple than this. Lower: such LoRa stays in. Higher: a piece of ours that spans two wraps is wide.
MAX_WIDE_RIPPLE = 0.01
# A chirp of ours is *alike* if its slope is so near the burst's that sharpness·difference² is within so many energies.
# Lower: our frames are eaten where echoes bend their slope. Higher: more chirps are tried.
MAX_ALIKE_MISFIT = 8
# One of q strands has up to this gain over 1/q of its chirp's power, as when the others fade.
# Lower: users with fast chirps are eaten. Higher: more chirps are tried, and a weak sweep may pass for a strand.
MAX_STRAND_GAIN = 2.2
# Tones are measured in up to so many symbols and so many chips, each at the best of so many timings.
# Lower: chance decides whose a burst is. Higher: our own frames take longer.
MAX_TONE_SYMBOLS = 8
MAX_TONE_CHIPS = 16384
TONE_TIMINGS = 4
# A burst is ours if our chirps' tones have a share of its level, and fall short of those at its own slope by less than
# a margin. That allows for clocks and for aliasing. The burst's measures add to it, with these weights.
# Lower: our frames are eaten. Higher: sweeps of nearly our slope stay in.
TONE_MARGIN = 0.06
NOISE_MARGIN_WEIGHT = 0.03
SPREAD_MARGIN_WEIGHT = 0.5
SQUARED_SCATTER_MARGIN_WEIGHT = 25
RIPPLE_MARGIN_WEIGHT = 4
MIN_TONE_SHARE = 0.3
# Tones that beat the burst's by this ratio need only this part of that share.
# Lower: sweeps in short pieces are spared by chance. Higher: our frames are eaten where they have many echoes.
CLEAR_TONE_RATIO = 1.3
CLEAR_TONE_PART = 0.4
# Pieces that differ in power or slope ask for a lower share, with this weight; and so does a burst of fewer symbols.
# Lower: our frames are eaten where they fade, or begin. Higher: fast sweeps that fade stay in.
UNEVENNESS_WEIGHT = 14
MIN_WHOLE_SYMBOLS = 2
# A burst is *steady* if this share of its windows are hits, for so many symbols: longer than our preamble and sync
# word. Lower: our frames count as steady. Higher: fewer sweeps do.
MIN_STEADY_DUTY = 0.85
MIN_STEADY_SYMBOLS = 14
# Our data changes its rate with every symbol, so a steady burst gets less benefit of the doubt.
# A lower margin, or a higher share: long preambles are eaten. The other way: LoRa of sf 7 and 8 stays in at sf 8.
STEADY_TONE_MARGIN = 0.003
STEADY_SPREAD_MARGIN_WEIGHT = 0.1
MIN_STEADY_TONE_SHARE = 0.6

# --- 2. Excision of sweeps, subtracting: radio/receiver/excision/sweeps.py and kernels/frontend/piece_subtraction.py

# Where a block has both lines and sweeps, the lines are cut instead if that leaves less than this share of the energy.
# Lower: a fast sweep that repeats, and so is a few lines, leaves a residue. Higher: our band is cut for slow sweeps.
MAX_CUT_ENERGY_SHARE = 0.5
# So many sweeps are taken off a block. Lower: a further one stays in. Higher: residues cause work.
MAX_SWEEPS = 3
# If there are several, each is fitted anew so often. Lower: strong ones leave a residue. Higher: it takes longer.
SWEEP_REFITS = 2
# Before a sweep is subtracted, its slope is measured so often on trimmed pieces.
# Lower: a strong sweep leaves a residue. Higher: it takes longer.
TRIMMED_SLOPE_ROUNDS = 2
# So many pieces are subtracted from one window. Lower: the pieces after a jump stay in. Higher: it takes longer.
MAX_PIECES = 6
# A piece has its burst's level within this ratio. The spread of the burst's powers widens that, with this weight.
# Lower: a sweep that fades stays in. Higher: our frames under it, and beside it, are subtracted too.
MAX_PIECE_RATIO = 4
FADING_WEIGHT = 6
# Lower: our frames are subtracted in a sweep's gaps. Higher: short pieces stay in.
MIN_PIECE_SNR = 10
# A gap of up to so many samples between two subtracted pieces is set to 0.
# Lower: a sweep's jumps stay in, as impulses. Higher: our signal is lost where a sweep leaves the channel.
MAX_GAP_SAMPLES = 4
# A burst with this share of the power is *dominant*. Its pieces are compared with our nearest slope, others' with all.
# Lower: our frames are eaten in the gaps of a sweep of their power. Higher: a strong sweep's bent pieces stay in.
MIN_DOMINANT_SHARE = 0.8
# A piece that our slope fits better, by this share of its energy, is ours.
# Lower: pieces of a sweep are spared by chance. Higher: a frame of ours beside a sweep of its power is eaten.
MIN_OWN_SLOPE_GAIN = 0.012
# A piece cannot tell a chirp of ours that strays from it by fewer bins in a window. Then no two pieces may overlap.
# Lower: our tones are subtracted with a sweep of their level. Higher: a second sender of one slope leaves more behind.
MIN_DISTINCT_BINS = 1

# --- 3. The search: levelling.py, probes.py and search.py, in kernels/sync/

# Chips are levelled in spans of this length, a multiple of 32.
# Lower: the gain follows the noise, which costs sensitivity. Higher: a burst drowns more of a short symbol.
LEVELLING_CHIPS = 64
# In a probe of noise, about so many peaks pass the threshold for each user, and so many more.
# Lower: the weakest frames are missed. Higher: it takes longer.
PEAKS_PER_USER = 0.75
SPARE_PEAKS = 2
# A probe gives at most so many times that number, the strongest.
# Lower: the side lobes of a strong frame hide other preambles. Higher: strong frames take longer.
MAX_PEAK_SURPLUS = 2
# A symbol adds no more than this to the tests of a preamble, so that a few strong ones cannot pass for all.
# Lower: weak preambles fail. Higher: other frames' symbols give thousands of candidates, and ghosts.
PREAMBLE_SNR_CAP = 6
# Tests in a row, each dearer and stricter: the 2, 4, 6 and 8 windows beside a probe, a run in the probe's cell, and a
# run in the best cell nearby. Lower: noise takes longer. Higher: frames are missed that would have decoded.
MIN_NEIGHBOUR_SNRS = 2.5, 7.0, 11.0, 15.0  # these leave 29%, 6%, 2% and 0.8% of noise
MIN_PROMISING_RUN_SNR = noise_limit(PREAMBLE_SYMBOLS, 1e-3)  # 20
MIN_PREAMBLE_SNR = noise_limit(PREAMBLE_SYMBOLS, 2.5e-6)  # 28
# The best cell is sought in up to so many steps from the probe's.
# Lower: the weakest frames start acquisition too far off, and are rejected. Higher: it takes longer.
MAX_CELL_STEPS = 3
# A preamble ends where the score falls below this share of its peak. A run that misses one symbol has 7/8.
# Lower: the candidate comes late. Higher: noise ends a long preamble early, and the delimiter is not found.
PLATEAU_SHARE = 0.9
# A candidate may lie so many symbols before or after its frame's start, as when the gain fades within the preamble.
# Lower: such frames have no delimiter. Higher: noise has more chances to give one, and packets come later.
MAX_EARLY_SYMBOLS = 3
MAX_LATE_SYMBOLS = 6

# --- 4. Acquisition: kernels/sync/acquisition.py and radio/receiver/acquisition.py

# The preamble is fitted so often; more often from this length on, where the carrier may drift by bins.
# Fewer: the delimiter is sought at a poor timing or carrier. More: each candidate takes longer.
PREAMBLE_FITS = 2
LONG_PREAMBLE_FITS = 4
LONG_SYMBOL_CHIPS = 1000
# The phases of whole symbols tell offsets apart only within this range, and the search may be off by all of it.
PREAMBLE_PULL_IN_BINS = 0.5
# The fitted preamble, added up coherently, is worth no less than the search asked of it.
# Lower: more candidates take the delimiter's dear search. Higher: the weakest frames are rejected.
MIN_COHERENT_PREAMBLE_SNR = MIN_PREAMBLE_SNR
# Before its first fit, the search's timing may cost it half of that. Lower or higher: as above.
MIN_UNFITTED_PREAMBLE_SNR = MIN_COHERENT_PREAMBLE_SNR // 2
# One that does not add up coherently, as when it fades or has a gap, needs this sum of SNRs instead.
# Lower: side lobes of strong frames take the delimiter's search. Higher: such frames are rejected.
MIN_FADING_PREAMBLE_SNR = 80
# The delimiter measures twice the offset, modulo the bandwidth. Lower: less range. Higher: two offsets look the same.
MAX_CFO_BANDWIDTHS = 0.25
# The false alarms are for one hypothesis. Lower: ghosts. Higher: weak or fading frames are rejected.
MIN_DELIMITER_SNR = noise_limit(DELIMITER_SYMBOLS, 1e-4)  # 14
MIN_SYNC_WORD_SNR = noise_limit(SYNC_WORD_SYMBOLS, 7e-3)  # 7
# The best of hundreds of hypotheses passes that by chance. So a delimiter also needs this share of its preamble's
# SNR, where a steady frame has 3/8. Lower: side lobes of strong preambles give ghosts. Higher: fading frames fail.
MIN_DELIMITER_SHARE = 0.2
# One that chance cannot give needs no share. Lower: ghosts. Higher: frames fail whose gain falls in the lead-in.
CERTAIN_DELIMITER_SNR = noise_limit(DELIMITER_SYMBOLS, 1e-9)  # 27
# So many of the delimiter's peaks are tried on the whole lead-in, down to this share of the highest.
# Fewer peaks, or a higher share: multipath or a collision gives a wrong start. The other way: it takes longer.
MAX_DELIMITER_HYPOTHESES = 4
MIN_HYPOTHESIS_SHARE = 0.7
# The same for the first try, which takes the lead-in to be steady, and so adds its symbols up coherently. Peaks start
# at this SNR. Fewer peaks, or a higher share or SNR: frames are missed in large collisions. Otherwise it is slower.
MAX_STEADY_HYPOTHESES = 8
MIN_STEADY_HYPOTHESIS_SHARE = 0.5
MIN_STEADY_DELIMITER_SNR = 4
# A weak lead-in passes too if its sync word and delimiter have this SNR in phase with its preamble, the sync word alone
# has this, and they have this share of the preamble's amplitude.
# Lower: ghosts take time, and shut out real frames. Higher: frames are missed that the LDPC code would decode.
MIN_IN_PHASE_SNR = 11
MIN_IN_PHASE_SYNC_WORD_SNR = 1.5
MIN_IN_PHASE_SHARE = 0.55
# Paths lie up to so far from the one that was found. The RAKE's taps reach as far, and half a chip more.
# Lower: late paths give wrong carriers, and frames of their own. Higher: two senders with one user number merge.
MAX_DELAY_SPREAD_CHIPS = 7
# By the delimiter, a carrier may have left the preamble's course by up to so many bins, on a parabola from this symbol.
# Fewer bins: a wobble gives wrong carriers at sf 11 and up. More: it takes longer. Another symbol fits wobbles worse.
MAX_BEND_BINS = 2
BEND_START_SYMBOLS = 6
# Unless one steady gain holds this share of a lead-in's energy, its delimiter may have come by another path.
# Lower: multipath gives wrong carriers. Higher: weak and colliding frames take longer.
MIN_STEADY_LEAD_IN_SHARE = 0.86
# So many times each symbol's noise is first taken off that energy.
# Lower: weak frames are judged by their paths, which noise confuses. Higher: weak multipath gives wrong carriers.
STEADY_NOISE_ALLOWANCE = 1.5
# When estimates are compared, a symbol counts by its SNR below this, and by its decibels above.
# Lower: symbols of noise count too much. Higher: a few strong symbols outvote the rest.
EVIDENCE_KNEE_SNR = 8
# This share of a symbol's worth depends on its being in phase with the one before, and the rest on its paths alone.
# Lower: wrong carriers win under multipath. Higher: they win under fast fading.
EVIDENCE_PHASE_SHARE = 0.25
# A symbol is compared with so many before it.
# Lower: a fade in the last symbol of the sync word gives a wrong carrier. Higher: paths that fade fast do.
EVIDENCE_MEMORY_SYMBOLS = 2
# A frame without a header is reported only if its lead-in's symbols reach this SNR, but for so many of the preamble's.
# A lower SNR, or more symbols: ghosts are reported as lost frames. The other way: lost frames go unreported.
MIN_SYMBOL_SNR = noise_limit(1, 2.5e-3)  # 6
MAX_MISSING_PREAMBLE_SYMBOLS = 1

# --- 5. The RAKE: kernels/estimation/multipath.py

# A frame has echoes if all but its main path have this share of its power.
# Lower: frames take the RAKE's time for nothing. Higher: a path that is weak in the lead-in is missed when it rises.
MIN_ECHO_SHARE = 0.02
# Lower: two tones of one rate pass for an echo of each other. Higher: each iteration takes longer.
PROFILE_ROUNDS = 2
# Paths are foreseen while their error has less than this share of their power, and for at least so many symbols.
# Lower: a frame takes more iterations. Higher: a path that has risen is taken for another, and symbols are lost.
MAX_FORESEEN_PATH_ERROR = 0.2
MIN_FORESEEN_PATH_SYMBOLS = 2

# --- 6. Gain smoothing: kernels/estimation/gain_smoother.py, and kernels/sic/frame_iteration.py

# Each symbol's noise is raised by this share of the frame's mean noise.
# Lower: symbols of digital silence outweigh all others. Higher: one burst of noise spoils every symbol's weight.
SMOOTHER_FLOOR_SHARE = 0.01
# And by this share of the signal. Lower: float32's rounding passes for a signal. Higher: it limits the SNR.
ROUNDING_NOISE = 1e-7
# The Dopplers that are tried, in cycles a symbol. They fill one vector, in steps of about 2.5.
# Without the slow ones, a steady gain is averaged too little. Without the fast ones, a fade is not followed.
DOPPLERS_PER_SYMBOL = (0, 0.001, 0.003, 0.008, 0.02, 0.05, 0.12, 0.3)
# Each step to a faster one must gain this much log-likelihood.
# Lower: noise passes for fading. Higher: slow fading is taken for a steady gain.
DOPPLER_PENALTY_NATS = 1.0
# The variance of a step in the gain's slope, over the gain's power and the cube of the Doppler in radians.
# A change acts like scaling all the Dopplers by its cube root.
PROCESS_NOISE = 0.75
# A symbol with less than this share of the energy that its prior expects is absent, and gets no prior.
# Lower: the gaps of a frame that was cut off seem sure, and earn it lists in vain. Higher: faded symbols lose theirs.
MIN_PRESENT_SHARE = 0.25

# --- 7. Letters: kernels/demod/letters.py, kernels/fec/belief_propagation.py and radio/receiver/ldpc_decoding.py

# The odds that a symbol's gain is not as the others foretell it, as after a jump in phase or in a fast fade.
# Lower: such symbols give wrong letters with confidence. Higher: noise in any phase passes for a tone.
STRAY_GAIN_ODDS = 0.02
# The odds that a symbol says nothing of its letter, however clear it looks, as under a sender with the same rates.
# Lower: one such letter outvotes its checks. Higher: good letters count for less.
LOST_LETTER_ODDS = 1e-4
# The same in the header, where two good symbols must outvote a third, as after a jump in timing.
# Lower: one wrong symbol costs the frame. Higher: weak headers are lost, and ghosts seem to have one.
LOST_HEADER_LETTER_ODDS = 0.02
# Each symbol's noise is raised by this share of the frame's mean energy.
# Lower: float32's rounding decides between likelihoods. Higher: it limits the SNR of a symbol that has faded.
MIN_LETTER_NOISE_SHARE = 1e-6
# A value's tone is subtracted from this probability on. Lower: it takes longer. Higher: fewer users can collide.
MIN_SHARED_PROBABILITY = 0.02
# A symbol's gain is measured as if this share of the symbol were known, at least.
# Lower: the variances of unknown symbols swamp the others' mean. Higher: they hold the estimate to its prior.
MIN_KNOWN_SHARE = 0.05
# From this LLR on, the likeliest header gives the frame's length, and its body is tried.
# Lower: ghosts take longer. Higher: the weakest frames are lost for their header.
MIN_LIKELY_HEADER_LLR = 0.0
# From this one on it counts as read, and is not decided again.
# Lower: wrong headers cost their frames, and ghosts are reported. Higher: fewer lost frames are reported.
MIN_SURE_HEADER_LLR = math.log(1e4)
# Sweeps over all checks, in one iteration. Lower: the weakest frames are lost. Higher: lost ones take longer.
MAX_LDPC_SWEEPS = 20
# A word is hopeless if this share of its letters seems wrong, and a sweep has lowered that by less than this.
# A lower share, or a higher gain: the weakest frames are lost. The other way: collisions take longer.
MIN_HOPELESS_DOUBT = 0.25
MIN_SWEEP_GAIN = 0.005
# An iteration that raises a frame's certainty this far over its highest has made progress.
# Lower: lost frames take all passes. Higher: weak frames are given up before their carrier has settled.
MIN_CERTAINTY_GAIN = 0.01
# So has one that moves the frame's last symbol this far, as the clock's estimate of a weak frame of long symbols does.
# Lower: noise alone keeps lost frames going. Higher: the remedies take over from a clock that was about to settle.
MIN_TIMING_MOVE_CHIPS = 0.1

# --- 8. Tracking: kernels/sync/carrier.py, kernels/sync/tracking.py and radio/receiver/decoding.py

# After the preamble, one fit moves a steady carrier by no more than this.
# Lower: the estimate cannot catch up. Higher: it takes longer, and may jump to a peak of noise.
PULL_IN_BINS = 0.06
# In a symbol's weight, its noise is raised by this share of the frame's mean noise.
# Lower: the few quiet symbols of a fast fade outweigh the others. Higher: one burst of noise spoils every weight.
TRACKING_FLOOR_SHARE = 0.05
# Gains are steady if their coherent sum has this share of the sum of their amplitudes. Otherwise they fade.
# Lower: a fading gain pulls the carrier to one of its Doppler lines. Higher: weak frames get the noisier estimate.
MIN_COHERENCE = 0.7
# A curve must gain this much log-likelihood over a steady carrier.
# Lower: noise and fading pass for wander, which then misleads. Higher: a real wander is found too late.
WANDER_PENALTY_NATS = 4.0
# The fastest drift that is expected: about twice that of a low satellite at 868 MHz. The curves' priors scale with it.
# Lower: faster drifts are found late. Higher: fading at short symbols passes for wander.
MAX_DRIFT_HZ_PER_S = 700
# The same in bins a symbol, whatever the symbol's length. Lower: long symbols follow less. Higher: steps wrap around.
MAX_DRIFT_BINS = 0.75
# The deviation of the drift at a frame's start, as a share of the fastest. Lower or higher: as for the fastest.
LIKELY_DRIFT_SHARE = 0.5
# The curves that are tried: the variance that the drift gains each symbol, over the square of the fastest.
# Without the low ones, a satellite's line is noisy. Without the high ones, a wobble is not followed.
DRIFT_WALKS = (1e-5, 4e-5, 1.6e-4, 6.4e-4, 2.5e-3, 1e-2, 4e-2)
# Fading turns a gain the same way for about so many symbols, so its steps are worth that much less.
# Lower: fast fading passes for wander, which then misleads. Higher: a wander is found too late while the gain fades.
FADING_MEMORY_SYMBOLS = 4
# No phase step is trusted more closely. Lower: harmless wander takes more iterations. Higher: curves are coarse.
MIN_STEP_JITTER_BINS = 0.002
# A curve is foreseen while its deviation stays below this, for up to so many symbols.
# Lower: a frame takes more iterations. Higher: symbols are decided a whole bin off, and the carrier is lost.
MAX_FORESEEN_ERROR_BINS = 0.06
MAX_FORESEEN_SYMBOLS = 16
# The phase after a jump is compared with that before it over so many symbols on each side.
# Lower: the symbol that was hit decides it. Higher: fading does.
JUMP_PHASE_SYMBOLS = 3
# The prior on the sender's clock, as a share of its rate: a cheap crystal's tolerance.
# Lower: poor clocks are followed too late. Higher: the lead-in's noise gives a slip that spoils later symbols.
LIKELY_CLOCK_ERROR = 30e-6
# Lower: the poorest clocks are not followed. Higher: a ghost's estimate could leave the samples that are kept.
MAX_CLOCK_ERROR = 300e-6
# No symbol's timing is trusted more closely, since fading paths move it.
# Lower: that passes for a clock error. Higher: strong frames are timed less well, and leave more residue.
MULTIPATH_JITTER_CHIPS = 0.05
# One iteration decides up to so many times the symbols that the estimate rests on.
# Lower: a frame takes more iterations. Higher: the estimate is extrapolated too far, and wrong symbols mislead it.
GROWTH_FACTOR = 4
# Until its header is read, a frame is taken to be no longer than this.
# Lower: more of it stays in, over the frames that hide its header. Higher: ghosts take longer.
MAX_HEADERLESS_SYMBOLS = 128

# --- 9. Subtracting a decoded frame: kernels/estimation/multipath.py and kernels/estimation/amplifier.py

# The residual lies mostly within the signal's band, 1.25 of the 2 samples a chip. So it disturbs a gain more than
# white noise would. Lower: noise passes for paths, and clean frames take longer. Higher: weak paths stay in.
NOISE_COLOUR_FACTOR = 2 / 1.25
# A path counts if its mean gain has this SNR, or if its power is so many standard deviations over that of noise.
# Lower: the fit subtracts noise and other frames, and takes longer. Higher: weak paths stay in the residual.
MIN_STEADY_PATH_SNR = noise_limit(1, 3.4e-4)  # 8
MIN_FADING_PATH_SIGMAS = 4
# Lower: strong frames with multipath or distortion leave more residue. Higher: they take longer.
MAX_MULTIPATH_ROUNDS = 4
# Lower: the steps of a fast fade stay in the residual. Higher: it takes longer.
TAP_UPDATES_PER_SYMBOL = 16
# The basis is made for a wave with this share of white noise, so that no filter lives outside the band alone.
# Lower: such filters amplify noise. Higher: the filters are correlated, and the fit needs more rounds.
OUT_OF_BAND_SHARE = 0.05
# The amplifier's gain is a table of so many levels, up to so many times the RMS amplitude.
# Fewer levels, or less range: saturation is modelled coarsely. More: each level has fewer samples, and more noise.
AMPLIFIER_LEVELS = 24
AMPLIFIER_RANGE_RMS = 2.5
# Noise gives an SNR of 1 for each level. Lower: clean frames take more rounds. Higher: mild distortion stays in.
MIN_DISTORTION_SNR = 2 * AMPLIFIER_LEVELS
# The first test for distortion takes one sample in so many. Lower: clean frames take longer. Higher: it misses more.
FIRST_AMPLIFIER_STRIDE = 3

# --- 10. Jumps in timing: kernels/sync/jumps.py

# A weaker symbol counts for less, since noise agrees with itself at some delay.
# Lower: jumps are found in noise. Higher: they are missed in frames that would decode.
MIN_JUMP_SNR = 30
# Any agreement below this counts as this. Lower: chance adds up to a jump. Higher: weak or fading frames miss theirs.
MIN_AGREEMENT = 0.5
# A jump must gain as much as so many symbols that agree fully.
# Lower: wrong symbols give jumps. Higher: a jump near the end of a frame is missed.
JUMP_PENALTY_SYMBOLS = 0.8
# A jump tells no whole symbols. So these are added to it in turn: one symbol dropped, one repeated, and none again.
# Fewer: longer jumps cost their frames. More: lost frames take longer, and use up their CRC tries.
JUMP_RECOUNTS_SYMBOLS = (-1, 2, -1)

# --- 10. Recovery: radio/receiver/recovery.py, radio/coding.py and radio/frame.py

# How often each remedy is tried on one frame. Lower: fewer are saved. Higher: hopeless ones take longer.
MAX_PATH_FITS = 3
MAX_LISTS = 3
# Echoes and jumps are sought anew once a frame's noise has fallen to this share, as when others over it decode.
# Lower: those that a collision hid are missed. Higher: hopeless frames take longer.
NEW_LOOK_NOISE_RATIO = 0.5
# A list is tried if no more symbols seem wrong than the parity can erase, and so many more.
# Lower: frames are given up that a list would save. Higher: hopeless ones take longer, and use up their CRC tries.
LIST_GAIN_SYMBOLS = 3
# The size of a list: other values for each symbol, sets of erased symbols, combinations tried with each set, and
# combinations kept of those that fit the parity. Lower: fewer frames are saved. Higher: lost ones take longer.
LIST_CANDIDATES = 24
LIST_ERASURE_SETS = 36
LIST_TRIES = 4000
MAX_LIST_FINDS = 16
# Further sets of erasures swap one of so many of the surest erased symbols for a surer one.
# Lower: the sets are too alike. Higher: they are spent on sparing symbols that are surely wrong.
SWAPPED_ERASURES = 3
# So much parity is never spent on erasures, and checks the list's combinations instead.
# Lower: wrong words use up the CRC tries. Higher: fewer symbols can be erased.
LIST_RESERVE_BYTES = 2
# The same for all guesses at a header, whose CRC has only 16 bits.
# Lower: wrong headers pass, and cost their frames. Higher: fewer headers are read.
HEADER_RESERVE_BYTES = 4
# Each wrong word passes the CRC-32 once in 2³². So many tries keep the promise of docs/reception.md on false packets.
MAX_FALSE_PACKETS_PER_FRAME = 1e-8
MAX_CRC_TRIES = math.floor(MAX_FALSE_PACKETS_PER_FRAME * 2**32)  # 42

# --- 11 and 12. Duplicates: duplicates.py, aliases.py and spurs.py, in radio/receiver/

# Two channels that decode a frame agree on its start this closely.
# Lower: copies are reported. Higher: a sender's frames on two channels are taken for one.
SAME_START_CHIPS = 4
# Two finds of one user that start together, and are closer than this in frequency, are one frame.
# Lower: each path of a frame is decoded on its own. Higher: two senders with one user number are taken for one.
SAME_CARRIER_BINS = 1.5
# Subtracting a frame leaves a residue, which the search can take for a weak new frame. Ratios of amplitudes.
# Lower: ghosts get through. Higher: a real frame is hidden that far below one of the same user.
MAX_RESIDUE = 0.02
MAX_RESIDUE_AT_SAME_START = 0.3
# A user may have so many undecoded frames whose lead-ins overlap.
# Lower: a ghost can shut out a real frame. Higher: a stream of lead-ins that never decode takes far longer.
MAX_UNDECODED_NEIGHBOURS = 3
# A lost frame is an alias if the emptiest half of the band has less than this share of its lead-in. A true frame has
# 0.4 to 0.5, most aliases under 0.2, and an alias whose header decodes about 0.
# Lower: aliases are reported as lost frames. Higher: lost frames with strong multipath go unreported.
MIN_BAND_SHARE = 0.38
MIN_BAND_SHARE_WITH_HEADER = 0.08
# A frame is tried a bandwidth away if its lead-in has this share one chip later too. Half a band gives 0.4.
# Lower: weak frames take longer. Higher: aliases that decode are shown at a wrong offset.
MIN_ALIAS_LATE_SHARE = 0.25
# A find in another channel is a spur below this ratio of amplitudes; the higher one holds if the two spectra overlap.
# Lower: spurs are reported. Higher: a weak frame goes unreported that began with a strong one of the same user.
MAX_SPUR = 0.05
MAX_OVERLAPPING_SPUR = 0.3

# --- 13. The noise floor: radio/receiver/noise_floor.py

# How long a probe counts; 1 s at 125 kHz.
# Lower: a long frame that we do not decode counts as noise. Higher: a rise in the radio's gain is noticed later.
NOISE_MEMORY_CHIPS = 1 << 17
# A probe counts if each of its parts has this share of its mean power. Noise misses that by 4.5 deviations.
# Lower: a probe that is partly muted or blanked reads low. Higher: plain noise is thrown away.
MIN_PROBE_PART_SHARE = 0.6
# Probes within this ratio of the quietest are averaged. Those of noise alone lie within 6 deviations of each other.
# Lower: the noise reads low, by its own scatter. Higher: what is left of frames is averaged in.
QUIET_PROBE_RATIO = 1.3
# The most that the fit of a decoded frame is taken to leave of it.
# Lower: a run of strong frames reads low. Higher: a rise in the noise is missed under a run of weak ones.
MAX_LEFTOVER_SHARE = 1e-2
# A probe this far below what lies under the frames shows a receiver that was muted, and not its noise.
# Lower: a closed squelch counts as the noise. Higher: a frame that fits badly hides the true noise.
MUTED_SHARE = 1e-5
