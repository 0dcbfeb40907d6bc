"""The sizes of the trained networks: the paper's Table 2."""

import numpy as np

from s2ijax.config.settings import Settings
from s2ijax.evaluation.training_history import Networks
from s2ijax.report.page import Block
from s2ijax.report.table import Table


def parameter_tables(networks: Networks, settings: Settings) -> list[Block]:
    counts = {
        stage: next(iter(members.values()))["parameters"] for stage, members in networks.items()
    }
    data = settings.data
    inputs, outputs = (len(names) * data.n_times for names in (data.channels, data.contacts))
    # Each autoencoder's stages, hidden layers, output features and count in the paper.
    autoencoders = {
        "AE": (["ae"], settings.ae.hidden, settings.ae.hidden[-1], 4.06e6),
        "AAE": (["aae"], [settings.mapper.hidden], outputs, 3.12e6),
        "ASAE": (
            ["aae", "symmetric"],
            [settings.mapper.hidden, settings.symmetric.hidden],
            outputs,
            3.90e6,
        ),
    }
    rows = [
        (
            name,
            inputs,
            ", ".join(map(str, hidden)),
            "tanh",
            out,
            sum(counts[s] for s in stages),
            paper,
        )
        for name, (stages, hidden, out, paper) in autoencoders.items()
        if all(stage in counts for stage in stages)
    ]
    sizes = Table(
        "table2_parameters",
        "Table 2. The autoencoders",
        {"Network": "", "Inputs": ",", "Hidden units": "", "Activation": ""}
        | {"Output features": ",", "Parameters": ",", "In the paper": ",.0f"},
        rows,
        "Parameters are counted in the trained networks, biases included. The paper counts the "
        "ASAE's second stage untied, and its count for the AE does not follow from its layers.",
    )
    stages = Table(
        "networks",
        "Every stage of training",
        {"Stage": "", "Networks": ",", "Parameters of each": ",", "Median step kept": ",.0f"},
        [
            (
                stage,
                len(members),
                counts[stage],
                np.median([m["best_step"] for m in members.values()]),
            )
            for stage, members in networks.items()
        ],
        folded=bool(rows),
    )
    return [table for table in (sizes, stages) if table.rows]
