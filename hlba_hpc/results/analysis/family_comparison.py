"""What a comparison across families owes to their priors."""

from hlba_hpc.results.analysis.posterior import Posterior
from hlba_hpc.results.analysis.ranking import Ranking


def family_notes(ranking: Ranking) -> list[str]:
    """Say how much of the best model's lead over each other family's best comes from their priors."""
    leaders: dict[str, tuple[str, Posterior]] = {}
    for name, posterior in ranking.models.items():
        if posterior.evidence:
            leaders.setdefault(posterior.design.family_name, (name, posterior))
    if len(leaders) < 2:
        return []
    (name, best), *rivals = leaders.values()
    splits, priors_decide = [], False
    for other, rival in rivals:
        lead = best.known_evidence.estimate - rival.known_evidence.estimate
        fit = _mean_log_likelihood(best) - _mean_log_likelihood(rival)
        priors_decide |= fit < lead / 2
        splits.append(
            f"Model {name} leads {other} by {lead:.1f}: {fit:+z.1f} from the fit and {lead - fit:+z.1f} from "
            "the priors."
        )
    return [
        f"The models are of {len(leaders)} families. Their evidences are comparable, but a prior means "
        "something else in each. A log evidence is the fit (the posterior mean log likelihood), less a "
        "charge for the priors that grows with their vagueness and the number of parameters. "
        f"{' '.join(splits)}"
        + " Where most of a lead comes from the priors, try others before you prefer a family."
        * priors_decide
    ]


def _mean_log_likelihood(posterior: Posterior) -> float:
    """Return the first term of log Z = E[log likelihood] − KL(posterior ‖ prior)."""
    return float(posterior.draws.log_likelihood.sum(axis=1).mean())
