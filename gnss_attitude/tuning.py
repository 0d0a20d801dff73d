"""The tuned numbers of the default path, by the sections of docs/algorithm.md.

Each comment gives the origin. "Physics" follows from the signals. "Measured" was read off recordings. "Chosen" is a
judgement, checked by benchmarks/integrity.py and the recordings. Names carry the unit; a nat is one unit of the natural
logarithm of a probability ratio, and a name without a unit is a probability, a factor or a count.
"""

from math import radians

WRONG_M = 0.095  # physics: a fix is wrong when it puts an antenna half an L1 wavelength off

# Observations
REFRACTIVITY = 3e-4  # physics: zenith delay lost per metre of height, near sea level
POSITION_HOLD_S = 30.0  # chosen: a vehicle moves too little in this time to rotate a line of sight
HELD_RANGE_M, HELD_SPEED_M_S = 30.0, 30.0  # chosen: how far most ranges may be from a held position, and grow
GROSS_RANGE_M = 150.0  # physics: half a chip of the C/A code; between antennas, the receiver has lost the signal
GROSS_ORBIT_M = 10_000.0  # chosen: a range this far from the computed one has a wrong orbit; a held position errs less
AGREED_RATE_M_S = 40.0  # chosen: two antennas' range rates differ by less
MAX_SPEED_M_S = 700.0  # chosen: above the limit of civil receivers
STRONG_DBHZ = 45.0  # measured: a usual signal at the zenith
STEADY_NOISE, MULTIPATH_NOISE, TRACKING_NOISE = 0.4, 0.3, 0.3  # chosen: fractions of that signal's variance
NOISE_DOF = 10.0  # chosen: the stated phase noise counts for as much as this many residuals
NOISE_SCALE_BOUNDS = (0.4, 3.0)  # measured: good and poor installations, as multiples of phase_sigma_m
NOISE_PRIOR_DOF, NOISE_MEMORY_DOF = 30.0, 600.0  # chosen: residuals with which learning starts, and that it keeps
GEO_WHOLE, GEO_HALF, GEO_ANY = 0.85, 0.13, 0.02  # chosen: priors of the BeiDou GEO bias between two receivers
GEO_SIGMA_CYCLES = 0.03  # measured: multipath on a satellite that stands still does not average out
GEO_JOIN_CYCLES = 0.12  # chosen: a bias this near a half or whole cycle is taken for it

# Cycle slips
SILENT_SLIP = 1e-3  # chosen: prior for one observation from one epoch to the next
SIBLING_SLIP = 0.1  # chosen: the same once another band of its satellite has slipped
MIN_SLIP_CYCLES, MIN_JUMP_CYCLES = 0.3, 0.1  # chosen: a smaller change is multipath, and a still smaller one noise
ABSURD_JUMP_M = 1000.0  # chosen: no slip is this large, so the phase may be another signal's
LIKELY_SLIP_NATS, POSSIBLE_SLIP_NATS = -3.0, -6.5  # chosen: from these on a phase counts as slipped, and as unsettled
SETTLING_S = 6.0  # physics: a receiver needs one navigation subframe to settle the half cycle
ROTATION_RATE_RAD_S = 1.5  # chosen: one sigma of how fast a platform rotates
SKY_RATE_RAD_S = 1.5e-4  # physics: how fast a line of sight rotates
DOPPLER_SIGMA_M_S = 0.08  # measured: on poor receivers; the level is learnt from there
DOPPLER_FLOOR_M, DOPPLER_RAD_S2 = (
    0.01,
    0.1,
)  # chosen: noise of the phase itself, and angular acceleration that it misses
DOPPLER_LEARNING, DOPPLER_MARGIN, DOPPLER_SCALE_BOUNDS = 0.2, 1.3, (0.1, 3.0)  # chosen: per epoch; on the learnt level
QUIETEST_NATS = 2.0  # chosen: the antenna whose Doppler fits best is the less likely to have slipped
DOPPLER_NATS = (-5.0, 8.0)  # chosen: the most that the Doppler test says against and for a slip
GEOMETRY_FREE_M, GEOMETRY_FREE_M_S = 0.03, 0.003  # chosen: noise and ionospheric drift that are no slip
GEOMETRY_FREE_NATS = 4.0  # chosen: what a larger jump says
CLEAR_SIGMAS, CLEAR_REDUNDANCY = 3.0, 150.0  # chosen: within these (1/cycle^2), no slip can have hidden
PLAUSIBLE_NATS, MAX_MOTIONS, MAX_JUMPS = 12.0, 8, 24  # chosen: limits on the explanations that are kept

# Fault priors
GROSS, HALF_CYCLE, BURST = 4e-4, 4e-4, 2e-3  # chosen: priors for one observation with a usual signal
BURST_SIGMAS, MAX_BURST_CYCLES = 4.0, 0.13  # measured; physics: a weaker ray bends a phase by a quarter cycle at most
COMMON_BURST = 0.2  # chosen: the fraction of bursts that are alike on all bands, as from a near reflector
HEALTHY_SIGMA_M, NOISY_POWER = 0.002, 3  # chosen: faults grow with this power of the noise beyond that level
FAULT_FACTOR_BOUNDS = (0.5, 40.0)  # chosen: on what noise and history may multiply those priors by
UNSETTLED_FACTOR = 15.0  # chosen: for a young lock
UNREST_S, UNREST_FACTOR = 10.0, 5.0  # chosen: memory of the fraction of phases that jumped, and its weight
UNEXPLAINED_UNREST = 0.25  # chosen: what that fraction is taken for when no motion explains the phases
CLUSTER_FACTOR = 3.0  # chosen: whatever spoils one satellite, such as a tree, is likely to spoil another
REFLECTED = (5e-4, 0.15)  # chosen: prior that only a reflection of a satellite is received, in the open and in town
ATTENUATED = (0.005, 0.1)  # chosen: likewise, that its direct signal is weakened as much
HOSTILE, HOSTILE_MEMORY_S = 0.05, 60.0  # chosen: prior of being in town, and how long it is remembered
OPEN_SATELLITES, MISSING_NATS = 6, 2.0  # chosen: of each system in the open; for being in town, per one missing
HORIZON_LOSS_DB = 10.0  # measured: 5 dB for survey antennas, 16 dB for patches
MIN_ZENITH_DBHZ, ZENITH_FADE_DB_S = (
    42.0,
    0.02,
)  # chosen: the least C/N0 expected, and how fast a higher one is forgotten
CN0_SIGMA_DB = (2.5, 5.0)  # measured: scatter of direct signals about that curve, at the zenith and the horizon
CN0_SCATTER_DB = 2.0  # measured: by which the best of late and the worst antenna differ for direct signals
REFLECTION_LOSS_DB, REFLECTION_SIGMA_DB = 11.0, 4.0  # chosen: a wall's loss and the antenna's rejection together
CN0_NATS = (-3.5, 6.0)  # chosen: the most that C/N0 says against and for a reflection
LATE_M, LATE_M_PER_NAT = 2.5, 2.0  # measured among simulated walls: a range this long says nothing; the slope
RANGE_NATS = (-0.7, 3.0)  # chosen: the most that it says against and for a reflection, as the ionosphere is in it
RATE_SIGMA_M_S = 0.5  # chosen: Doppler of a vibrating platform, beside its rotation
MISFIT_ALLOWANCE_NATS = 4.5  # chosen: a Doppler within three sigma says nothing
RATE_NATS, ABSURD_NATS = 12.0, 2.0  # chosen: the most that each says for a fault
YOUNG_LOCK_NATS = 1.0  # chosen: a satellite that has just appeared is likelier a reflection
SET_ASIDE_ODDS = 0.5  # chosen: with worse odds an observation is not used, since the reflections of one wall agree
NOISE = 0.003  # chosen: prior that the phases have nothing to do with any attitude of this rig
ONE_DIRECTION = 1e-4  # chosen: prior of a repeater, spoofer or splitter
ONE_DIRECTION_OUTLIERS, ONE_DIRECTION_SCALE = 0.3, 2.0  # chosen: signals that still arrive directly; noise indoors
NOISY_ANTENNA, NOISY_ANTENNA_OUTLIERS = 0.01, 0.1  # chosen: prior that one antenna gives noise; outliers if it does not
LOST_SIGNALS_POWER = 3.0  # chosen: an antenna with half the signals of another is eight times as suspect

# Priors of the attitude
CODE_DOF = 4.0  # chosen: the level of code noise varies far more between sites than that of phase
CODE_FLOOR_M = 0.15  # measured: per antenna, what no number of signals averages away
CODE_OUTLIER_SIGMAS = 5.0  # chosen
USUAL_TILT_RAD, TILT_LIMIT_SIGMAS = radians(16.0), 3.0  # chosen: a tilt that is never exceeded is seldom approached
ANY_TILT = 0.05  # chosen: the fraction of platforms that are as likely at one tilt as at another
TILT_EDGE_RAD = radians(1.0)  # chosen: how soft max_tilt_deg is
BEYOND_TILT_NATS = 6.0  # chosen: against a tilt beyond it. A platform that does exceed it must get no fix, not another
LEARNT_TILT, LEARNT_TILT_EPOCHS = 0.9, 30.0  # chosen: trust in the tilts seen, and independent epochs remembered
MIN_TILT_RAD, TILT_MARGIN = radians(2.0), 1.2  # chosen: the least sigma that is learnt, and its factor on the rms
CALM_RAD, CALM_RAD_S = 0.02, 0.05  # chosen: how far a platform that was not rotating strays
CREEP_RAD_S = 0.005  # chosen: rotation that is lost in the noise
AGILITY_S = 10.0  # chosen: how long a fast rotation is remembered
LAST_ATTITUDE = (0.6, 0.3, 0.1)  # chosen: weights of being within one sigma of it, within four, and anywhere
WRONG_PRIOR = 1e-3  # chosen: that a gyro's prediction is wrong altogether
AIDED_MARGIN = 2.0  # chosen: on a prediction's sigma, since the filter has learnt from the same lasting errors
PRIOR_GATE_SIGMAS = 6.0  # chosen: candidates this near the prediction are fitted again with it

# Search
GRID_STEP_M = 0.055  # physics: under a third of a wavelength, so that every maximum has a point beside it
GRID_BLUR_CYCLES = 0.08  # physics: the phase error that the distance to that point causes
TILE_SAG_M, MAX_TILE_M, MAX_TILE_RAD = 0.006, 0.66, 0.45  # chosen: how far a tile leaves the sphere; its half width
MAX_GRID_POINTS, MAX_FIT_WORK = 200_000, 6_000  # chosen: some 10 ms; the second is candidates times observations
CODE_NATS = (6.0, 12.0)  # chosen: how far the first and the second pass go from the code solution
QUICK_PASS_RANK, QUICK_FITS = 10, 8  # chosen: with fewer double differences a pass of so few fits is seldom enough
POOR_SCALE = 2.0  # chosen: residuals this much above the noise hide several faults
PEAKS_PER_FIT = 3  # chosen: maxima that are kept of each baseline
PEAK_BLUR_CYCLES, PEAK_ERROR_M = 0.03, 0.006  # measured: the error of an interpolated maximum
ROUGH_OUTLIERS = 0.01  # chosen: odds of any fault, for ranking the maxima
PEAK_NATS, KEPT_NATS, NO_DOUBT_NATS, HOPELESS_NATS = 18.0, 20.0, 12.0, 40.0  # chosen: what is too far behind to matter
SETTLED_M = (0.03, 0.005)  # chosen: a fit that moved less stands: without close competitors, and with them
SETTLED_RAD = 0.05  # chosen: a step that rotates a small rig further is no longer linear
REFITS, REFIT_NATS = 2, 4.0  # chosen: each further fit is for candidates that are this much nearer to the best
TWIN_CHI2 = 60.0  # chosen: a mirrored attitude that misses the phases by more is not worth a fit
SAME_CANDIDATE_M = 0.06  # chosen: under WRONG_M, so that every candidate that would make a fix wrong counts
STIFF_M = 0.012  # chosen: up to this geometry_sigma_m, a further antenna's integers follow from the rotation
PAIRING_DOF, PAIRING_TILT_RAD = 11.0, 0.15  # chosen: tails of the angle between two baselines, and blur of their tilt
SEED_CYCLES, SEED_NATS_PER_CYCLE = 0.12, 30.0  # chosen: a residual at the seed beyond the first is examined earlier
MAX_OUTLIERS, IN_THE_RUNNING_NATS = 12, 25.0  # chosen: where the search for faults stops
MIN_FAULT_CYCLES = 0.12  # measured: leaving out a smaller error costs more geometry than it removes noise

# Validation
SELF_CHECKING_DIRECTIONS = 9  # chosen: with so many spare directions, no fault can hide
BENT_CYCLES, BENT_SIGMAS, BENT_MEMORY_S = 0.08, 3.0, 3.0  # chosen: beyond these a phase counts as bent, and for so long
WIDENING = 12.0  # measured among simulated walls: the variance that is added per fraction of bent signals
USUAL_BENT = 0.3  # measured likewise: up to this fraction, the faults that the model knows explain a pair's errors
BENT_TEMPERING = 4.0  # measured likewise: by how much the log odds overstate, per fraction of bent signals beyond it
MISFIT_TEMPERING = 0.9  # measured likewise: per baseline, and per unit of the log of the variance factor
ARRAY_TEMPERING = 1.5  # measured likewise: per fraction of bent signals, for each baseline after the first
LONE_BENT = 3.0  # measured likewise: what an epoch without a track adds to that
LONE_HOSTILE = (0.45, 0.3)  # measured likewise: what it adds in town, for the first baseline and for each further one
TAIL_DOF = 8.0  # measured: the errors of fixes have the tails of Student's t with no more degrees of freedom
WEAK_BASELINE_M = 0.02  # chosen: where the phases alone give a baseline worse than this, the fit lies on a ridge
PHASE_CENTRE_WANDER_M = 0.0004  # measured: an antenna's centre wanders with the sky, whatever the number of signals

# Tracking
MULTIPATH_S, MULTIPATH_RAD = 80.0, radians(20.0)  # measured: after this time or rotation, an epoch is independent
MODES_PER_CYCLE = 0.7  # measured: maxima of the ambiguity function per wavelength along the sphere
MAX_INDEPENDENCE = 0.7  # chosen: some errors last through any motion
WHITE_NOISE_S, WHITE_NOISE_EPOCHS = 3.0, 0.3  # chosen: the first seconds average out tracking noise, and its worth
NOISY_PLACE = 0.05  # chosen: prior that multipath is several times the stated noise for as long as a new track lasts
CALM_DOUBT, JUMP_DOUBT = 1e-5, 1e-3  # chosen: that the hypotheses lose the truth in one step, and per pair of jumps
FAULTY_EPOCH_FACTOR = 3.0  # chosen: an epoch's phases are useless this many times as often
CERTAIN_RISK, CONFIRMING_RISK = (
    1e-5,
    1e-3,
)  # chosen: with less risk, of the integers and in all, a verdict is kept whole
LAG = 0.4  # measured among simulated walls: the weight of the last epoch in the log of a risk that falls
LASTING_FAULT_ODDS, LASTING_FAULT_RISK = 0.7, 0.02  # chosen: that a fault goes on, if so sure a verdict has shown it
STEADY_EXPOSURE = 0.02  # chosen: a fault is this much rarer in a phase that has not been seen to jump
WANDER_M = 0.015  # measured: per antenna, how far a hypothesis moves as signals come and go
CHANCE_NATS = 3.0  # chosen: a candidate this near a hypothesis inherits all of its weight
KNOWN_MOTION_M, MAX_SEEDS = 0.08, 24  # chosen: motion known this well carries hypotheses, up to so many
OVERWHELMING_NATS, CREDIBLE_NATS = 18.0, 4.0  # chosen: evidence for a track beside which the search pauses...
LONG_PAUSE_S, SHORT_PAUSE_S, PAUSE_EPOCHS = 20.0, 0.95, 10  # chosen: ...for this long
DECISIVE_DOF = 3  # chosen: with less redundancy a search can single out nothing, and takes the short pause
COAST_SATELLITES, COAST_SIGMAS, COAST_SCALE = 6, 4.5, 2.0  # chosen: the least sky and the worst fit for coasting
COAST_GATE_CYCLES = 0.25  # physics: a residual beyond this is no multipath, however weak the signal
COAST_OUTLIER_NATS = 4.0  # chosen: what each such phase costs when it first appears

# Geometry
CLEAN_SCALE, CLEAN_FIXES = 1.5, 3  # chosen: so many fixes in a row within this noise confirm the geometry
DOUBT_NATS, DECISIVE_NATS, CLEAR_NATS = 3.0, 11.0, 20.0  # chosen: against a configured length; for a measured one
MIN_LENGTH_DIFFERENCES, RICH_DIFFERENCES = 4, 10  # chosen: to search a length at all, and from a single epoch
GEOMETRY_SEARCH_S, CONFIRMED_SEARCH_S = 0.9, 9.0  # chosen: between searches, before and after it is confirmed
SEARCHES_AT_ONCE = 4  # chosen: in instantaneous mode, where nothing is left to a later epoch
LOOSE_PAIR_M, LOOSE_ARRAY_M = 0.06, 0.04  # chosen: as geometry_sigma_m, the first searches 25 cm around a length
UNSEARCHED_LENGTH = 0.05  # chosen: prior of a length that is far from the configured one, against one that is near
LENGTH_BIN_M = 0.005  # chosen: about the precision of one epoch
UPSIDE_DOWN_RAD = radians(100.0)  # physics: antennas tilted further face the ground
