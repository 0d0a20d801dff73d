"""The default resolver, for one epoch: a search on the rigid geometry, accepted on its risk."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gnss_attitude import tuning
from gnss_attitude.ambiguity.constrained.array_search import Found, search, searchable, shared_differences, with_twin
from gnss_attitude.ambiguity.constrained.model import Candidates, RigidModel
from gnss_attitude.ambiguity.constrained.priors import TiltPrior, prior_misfit
from gnss_attitude.ambiguity.constrained.validation import Verdict, Weights, judge, tempered
from gnss_attitude.ambiguity.resolver import AttitudePrior, Context, Resolution, Resolver
from gnss_attitude.arrays import Array
from gnss_attitude.matrices import eigh
from gnss_attitude.measurement.health import FaultPriors, Health, Multipath
from gnss_attitude.measurement.observations import AlignedObservations
from gnss_attitude.measurement.residuals import PhaseResiduals
from gnss_attitude.reasons import Reason
from gnss_attitude.rig.rig import Rig
from gnss_attitude.rig.shape import extent_m
from gnss_attitude.statistics import variance_factor

_OTHER_EXPLANATIONS = {
    "hidden fault": ": too few satellites check each other",
    "noisy antenna": ": the phases of one antenna may fit it only by chance",
    "noise": ": so few healthy satellites could fit by chance",
}


class ConstrainedResolver(Resolver):
    def __init__(self, rig: Rig, body_m: Array) -> None:
        super().__init__(rig, body_m)
        self.reset()

    def reset(self) -> None:
        self._tilt, self._health = TiltPrior(self.rig.solver.max_tilt_deg), Health()
        self._multipath = Multipath()

    def shortage(self, aligned: AlignedObservations, prior: AttitudePrior | None) -> str:
        if searchable(aligned) or (prior is not None and shared_differences(aligned).max() >= 2):
            return ""
        return f"no two antennas share {'four' if prior is None else 'three'} satellites"

    def resolve(self, aligned: AlignedObservations, context: Context) -> Resolution:
        if shortage := self.shortage(aligned, context.prior):
            return Resolution(reason=Reason.TOO_FEW_SATELLITES, detail=shortage)
        model = self._model(aligned, context)
        if not searchable(model.aligned):
            assert context.prior is not None
            return self._aided(model, context.prior, None, _knowing_nothing)
        found = with_twin(model, search(model))
        verdict = self._judge(aligned, model, found, _knowing_nothing(found.candidates))
        return self._conclude(model, found, verdict, context.prior, _knowing_nothing)

    def _model(self, aligned: AlignedObservations, context: Context, lasting: Array | float = 0.0) -> RigidModel:
        """Without the observations that are likelier faulty than not by far, if enough others remain.

        `lasting` (A, S) adds to the odds of a fault, where earlier epochs have shown one.
        """
        if context.lock is None:
            priors = FaultPriors.usual(aligned)
        else:
            priors = self._health.assess(aligned, context.lock, context.continuity, context.velocity_enu_m_s)
        hopeless = priors.reflected + priors.gross > tuning.SET_ASIDE_ODDS
        if hopeless.any():
            rest = replace(aligned, phase_cycles=np.where(hopeless, np.nan, aligned.phase_cycles))
            aligned = rest if searchable(rest) else aligned
        return RigidModel(
            aligned, self.rig.solver.geometry_sigma_m, self._tilt, priors._replace(gross=priors.gross + lasting)
        )

    def _judge(self, aligned: AlignedObservations, model: RigidModel, found: Found, weights: Weights) -> Verdict:
        """Without a prior. The best candidate also shows how far all phases are bent, those set aside included."""
        verdict = judge(model, found.candidates, weights, found.log_unsearched, None)
        residuals = model.residuals if model.aligned is aligned else PhaseResiduals(aligned)
        predicted = found.candidates.offsets_m[verdict.best] @ residuals.gradient_cycles_m
        size = np.abs(residuals.residual_cycles(predicted[None])[0]) * residuals.against_others
        self._multipath.observe(aligned, size * (model.priors.gross < tuning.SET_ASIDE_ODDS))
        return self._tempered(model, found.candidates, weights, verdict)

    def _tempered(
        self, model: RigidModel, candidates: Candidates, weights: Weights, verdict: Verdict, share: float = 1.0
    ) -> Verdict:
        """Reflections err in step, over satellites and over antennas, where the model has counted each anew (16).

        `share` is how far the choice of the integers rests on the phases.
        """
        bent, baselines = self._multipath.bent, len(model.body_m) - 1
        misfit = math.log(variance_factor(candidates.chi2[verdict.best], model.dof) / tuning.CLEAN_SCALE**2)
        excess = tuning.BENT_TEMPERING * max(bent - tuning.USUAL_BENT, 0.0)
        repeated = tuning.ARRAY_TEMPERING * bent
        if weights.exposure is None:  # no past has shown which phases are steady
            excess += tuning.LONE_HOSTILE[0] * self._health.hostile
            repeated += tuning.LONE_HOSTILE[1] * self._health.hostile + tuning.LONE_BENT * bent
        excess += (baselines - 1) * repeated
        excess += baselines * tuning.MISFIT_TEMPERING * max(misfit, 0.0)
        risk, integer_risk = (tempered(each, share * excess) for each in (verdict.risk, verdict.integer_risk))
        return verdict._replace(risk=risk, integer_risk=integer_risk)

    def _conclude(
        self,
        model: RigidModel,
        found: Found,
        verdict: Verdict,
        prior: AttitudePrior | None,
        weigh: Callable[[Candidates], Weights],
    ) -> Resolution:
        """The unaided verdict, or with a prior the aided one. `weigh` says what the past makes of any candidates."""
        unaided = self._resolution(model, found.candidates, verdict)
        if prior is None:
            return unaided
        aided = self._aided(model, prior, found, weigh)
        assert aided.offsets_m is not None and unaided.offsets_m is not None
        agree = np.abs(aided.offsets_m - unaided.offsets_m).max() < tuning.SAME_CANDIDATE_M
        resolution = unaided if agree and unaided.risk < aided.risk else aided
        resolution.offsets_m, resolution.aided_sigma_m = aided.offsets_m, aided.aided_sigma_m
        resolution.unaided_risk = unaided.risk if agree else 1.0
        return resolution

    def _aided(
        self, model: RigidModel, prior: AttitudePrior, found: Found | None, weigh: Callable[[Candidates], Weights]
    ) -> Resolution:
        """The prior is right, and draws the candidates near it; or it is wrong, and the unaided ones stand (22)."""
        rotation = prior.rotation[None]
        offsets_m = model.body_m @ rotation.transpose(0, 2, 1)
        if found is not None:
            away_rad, information, _ = prior_misfit(prior, found.candidates.rotation, model.axis)
            near = found.candidates.take(((away_rad @ information) * away_rad).sum(1) < tuning.PRIOR_GATE_SIGMAS**2)
            rotation, offsets_m = np.concatenate([rotation, near.rotation]), np.concatenate([offsets_m, near.offsets_m])
        candidates = model.refine(rotation, offsets_m, prior)
        candidates = model.refine(candidates.rotation, candidates.offsets_m, prior)
        # Only a search finds the other integers that a broad prior allows.
        log_unsearched, log_doubt = _log_beyond_a_cycle(model, prior), math.log(tuning.WRONG_PRIOR)
        log_open = min(max(log_unsearched, log_doubt), 0.0)  # how far the prior leaves the integers open
        if found is not None:
            log_unsearched = found.log_unsearched + log_open
            doubted = found.candidates.log_evidence + log_doubt
            candidates = candidates.join(replace(found.candidates, log_evidence=doubted))
        candidates = candidates.distinct()
        weights = weigh(candidates)
        verdict = judge(model, candidates, weights, log_unsearched, prior)
        verdict = self._tempered(model, candidates, weights, verdict, math.exp(log_open))
        sigma_m = math.sqrt(candidates.covariance_rad2[verdict.best].trace()) * extent_m(model.aligned.body_m)[0]
        return replace(self._resolution(model, candidates, verdict), unaided_risk=1.0, aided_sigma_m=sigma_m)

    def _resolution(self, model: RigidModel, candidates: Candidates, verdict: Verdict) -> Resolution:
        best, risk = verdict.best, verdict.risk
        resolution = Resolution(
            model.ambiguity_cycles(candidates, best),
            risk=risk,
            offsets_m=candidates.offsets_m[best],
            bent=self._multipath.bent,
        )
        if risk <= self.rig.solver.max_risk:
            weakest = eigh(candidates.covariance_rad2[best])[1][:, -1]
            steps_rad = np.array([weakest, -weakest]) * (tuning.WRONG_M / extent_m(model.aligned.body_m)[0])
            resolution.elsewhere = float(model.tilt_odds(candidates.rotation[best], steps_rad).sum()) / 2
            return resolution
        other = max(verdict.log_odds, key=verdict.log_odds.__getitem__)
        resolution.reason = Reason.SEARCH_LIMIT if other == "unsearched" else Reason.AMBIGUOUS
        resolution.detail = (
            f"the best attitude has a {risk:.2%} chance of being wrong{_OTHER_EXPLANATIONS.get(other, '')}"
        )
        if other in ("noise", "noisy antenna") and risk > 0.5:
            outliers = int(candidates.outliers[best].sum())
            scale = math.sqrt(candidates.chi2[best] / (max(model.dof - outliers, 0) + 1))
            causes = [f"leaves {scale:.1f} times the expected residuals"] * (scale > tuning.CLEAN_SCALE)
            causes += [f"must set {outliers} of {len(model.weights.rows)} phases aside"] * (outliers > 0)
            cause = " and ".join(causes) or "goes against the pseudoranges, the tilt or the last attitude"
            resolution.reason, resolution.detail = (
                Reason.POOR_FIT,
                f"no attitude fits better than chance: the best {cause}",
            )
        return resolution


def _knowing_nothing(candidates: Candidates) -> Weights:
    return Weights(np.zeros(len(candidates)), math.log(tuning.NOISE))


def _log_beyond_a_cycle(model: RigidModel, prior: AttitudePrior) -> float:
    """The weight of the integers other than the nearest ones, where every set of integers fits as well as any other."""
    information = prior_misfit(prior, prior.rotation[None], model.axis)[1]
    least = np.linalg.eigvalsh(information)[-model.unknowns]
    reach_rad = tuning.WRONG_M / (2 * float(np.linalg.norm(model.body_m, axis=1).max()))
    return model.log_modes() - least * reach_rad**2 / 2
