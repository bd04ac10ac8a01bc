"""The columns of the paper's two data files."""

OREGON_COUNTS = {
    "doc_num_mod_12m": "outpatient visits",
    "rx_num_mod_12m": "prescription drugs",
    "er_num_mod_12m": "emergency room visits",
    "hosp_num_mod_12m": "hospital stays",
}
#: Survey wave and household size: the 17 cells within which the lottery was random.
OREGON_CELLS = [(wave, size) for wave in range(1, 8) for size in (1, 2, 3) if size < 3 or wave < 4]
OREGON_COVARIATES = [
    *(f"ddddraw_sur_{wave}" for wave in range(2, 8)),
    *(f"dddnumhh_li_{size}" for size in (2, 3)),
    *(f"ddddraXnum_{wave}_{size}" for wave, size in OREGON_CELLS if wave > 1 and size > 1),
]

CPP_SCORES = {"8months": "stand_mental_score_8months", "7years": "stand_fullscale_iq_7years"}
CPP_AGES = {"8months": "eight months", "7years": "seven years"}
#: The first and the last distinct score, counted from 1, that the authors draw in Figure 1.
CPP_DRAWN = {"8months": (41, 72), "7years": (35, 110)}
EDUCATION = ("hs_dropout", "hs_grad", "some_college", "college_plus")
OCCUPATION = ("no_occupation", "professional", "non_professional")
INCOME = [
    "inc_less_500",
    *(f"inc_{low}_{low + 500}" for low in (500, 1000, 1500, 2000)),
    "inc_2500_plus",
]
SIBLINGS = [*(f"siblings_{count}" for count in range(6)), "siblings_6_plus"]
PREMATURE = [f"weeks_premature_{weeks}" for weeks in range(12)]
BIRTH = ["singleton", "twin", "high_order_multiple"]
WEIGHT = ["w_less_1500", "w_1500_2500", "w_2500_3500", "w_3500_more"]
MOTHER = [f"mother_{s}" for s in ("indifferent", "accepting", "attentive", "over_caring", "other")]
#: The covariates that are the same at both ages. Age and interviewer come on top, as categories.
CPP_COVARIATES = [
    "female",
    "both_bio_parents",
    *BIRTH,
    *(f"{parent}_{item}" for parent in ("dad", "mom") for item in (*EDUCATION, *OCCUPATION)),
    *INCOME,
    *SIBLINGS,
    *PREMATURE,
    "age_mom",
    *(f"age_mom_{power}" for power in range(2, 6)),
    "miss_age_mom",
    *MOTHER,
    "miss_parental_score",
    *WEIGHT,
]
