"""Which model can do what. docs/questions.md shows this table, and a test keeps them the same."""

from bayescr.errors import DataError

MODELS = {
    "cause_specific": "CauseSpecific",
    "weighted": 'FineGray(likelihood="weighted")',
    "full": 'FineGray(likelihood="full")',
    "multi_state": "MultiState",
    "additive": "AdditiveHazards",
    "aft": "AcceleratedFailureTime",
    "pseudo": "RiskDifference",
}
_HAZARDS = [kind for kind in MODELS if kind != "pseudo"]
_GENERATIVE = ["cause_specific", "full", "additive", "aft"]
ABLE = {
    "take late entry": _HAZARDS,
    "take start-stop rows": ["cause_specific", "multi_state", "additive"],
    "predict along a covariate path": ["cause_specific", "additive"],
    "have a frailty": ["cause_specific", "weighted"],
    "use relatives": ["cause_specific"],
    "have time-varying effects": ["cause_specific", "weighted", "multi_state"],
    "correct for how families were selected": ["cause_specific"],
    "have priors": _HAZARDS,
    "generate data, to simulate or for a predictive check": _GENERATIVE,
    "give a pointwise likelihood, for LOO": [*_GENERATIVE, "multi_state"],
    "be checked for proportionality": ["cause_specific", "weighted", "full", "multi_state"],
}
SIMULATE = "generate data, to simulate or for a predictive check"
POINTWISE = "give a pointwise likelihood, for LOO"


def require(kind: str, ability: str, advice: str = "") -> None:
    """Refuse what this kind of model can't do, naming the models that can."""
    if kind not in ABLE[ability]:
        able = ", ".join(MODELS[other] for other in ABLE[ability])
        why = " It is a pseudo-likelihood." * (
            kind == "weighted" and ability in (SIMULATE, POINTWISE)
        )
        raise DataError(f"{MODELS[kind]} can't {ability}.{why} These can: {able}.{advice}")
