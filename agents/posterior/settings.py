"""The tuned numbers of the posterior."""

from dataclasses import dataclass

from causal_gym._support.settings import Settings

from ..models.dirichlet import Prior, is_learned


@dataclass(frozen=True)
class PosteriorSettings(Settings):
    """How far the posterior pools rows, doubts the graph and searches, and how much work it spends.

    Attributes:
        prior: `"learned"`, or `"flat"` for independent flat priors on the rows of the declared graph.
        prior_votes: How many tables the prior over kinds of table is worth. Fewer adapt sooner to a network
            whose tables are alike, and are misled sooner by one whose tables are not.
        flat_share: The chance that a row of a small table has a flat prior, whatever its counts. More keeps
            the intervals of rare outcomes wide, and pulls rows that are certain further from certainty.
        all_flat_odds: The prior odds of the hypothesis that every row is uniformly random. More suits
            random instances, and pools real tables later.
        suspect_e_value: The e-value from which a fault of the graph is allowed for. Less mends a wrong graph
            sooner, and adds more needless edges to a right one.
        drift_level: The chance, over all nodes, that some are taken to change between batches although none
            does. More allows for slighter drift, and widens the intervals where there is none.
        most_repairs: The most edges that are added. More mend more, and make inference slower.
        search_growth: The factor by which the trials grow before an episode searches for faults, and fits
            its regressions, afresh. Less follows the trials sooner, and takes longer.
        effects_odds: The prior odds that some arms' rewards differ from what the graph predicts. More lets
            own trials overrule the graph sooner, and widens every interval.
        effects_odds_if_side_effects: The same, once setting some node seems to have side effects.
        effect_concentrations: The sizes of such differences that are weighed, as the trials that the graph's
            prediction is worth. More cover more cases, and each then needs more trials to be believed.
        well_tried: The trials of a setting from which its side effects would have shown. Once the graph is
            contradicted, arms with fewer get wide intervals. More is safer, and explores longer.
        chains: The Markov chains that fill in missing cells, or that draw graphs. More are steadier, and
            slower.
        kept_imputations: The fillings of the missing cells that each chain keeps.
        shortlist_rivals: If arms are too many to list, the best arms of this many draws are weighed. More
            find better arms, and make each round slower.
        shortlist_random: The random arms that are weighed beside those.
        most_draws: The most tables that are drawn to plan a round. More plan it better, and take longer.
        graphs_a_round: If the posterior averages over graphs, those that are drawn to plan a round. The
            fields that follow are for that posterior too.
        usual_parents: The prior odds of an edge are this over the number of nodes. More finds weak edges
            sooner, and false ones too.
        target_odds: The factor by which an edge into the target is likelier, and one out of it less likely.
        declared_odds: The prior odds of each edge of a declared graph. Other edges lose its square root.
        most_parents: The most parents that a node may get.
        beam_width: The number of sets of parents that are grown further.
        row_concentrations: The trials that the prior of a row may be worth. A table weighs them all.
        effect_size: How far an arm's reward is expected to differ from what the graphs predict, in standard
            deviations of one trial.
        effect_size_alone: The same where every other node is always forced.
        trials_to_learn: With fewer trials than about this, the effects are expected to be larger than that.
        odd_arms: How many arms are expected to differ from the graphs by far more, as through a side effect.
            More believes an arm's own trials sooner, and is misled more often by luck.
    """

    prior: Prior = "learned"
    prior_votes: float = 3.0
    flat_share: float = 0.3
    all_flat_odds: float = 0.05
    suspect_e_value: float = 0.7
    drift_level: float = 0.25
    most_repairs: int = 10
    search_growth: float = 1.5
    effects_odds: float = 0.1
    effects_odds_if_side_effects: float = 5.0
    effect_concentrations: tuple[float, ...] = (2.0, 10.0, 60.0, 400.0, 3000.0)
    well_tried: int = 10
    chains: int = 4
    kept_imputations: int = 8
    shortlist_rivals: int = 12
    shortlist_random: int = 128
    most_draws: int = 32
    graphs_a_round: int = 24
    usual_parents: float = 2.0
    target_odds: float = 3.0
    declared_odds: float = 100.0
    most_parents: int = 6
    beam_width: int = 4
    row_concentrations: tuple[float, ...] = (0.3, 1.5, 6.0, 24.0)
    effect_size: float = 0.15
    trials_to_learn: int = 400
    effect_size_alone: float = 0.7
    odd_arms: float = 1.0

    @property
    def learned(self) -> bool:
        """Whether the prior is the learned one."""
        return is_learned(self.prior)
