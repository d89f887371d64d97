"""Random processes whose causal structure is known from how they were built."""

from qcd.generators.case import Case, Term, Truth
from qcd.generators.channels import random_channel, random_instrument, random_state, random_unitary
from qcd.generators.combs import hidden_model, memory_chain, random_comb
from qcd.generators.commuting import random_commuting
from qcd.generators.dags import Structure, random_dag, random_structure
from qcd.generators.disguises import disguise
from qcd.generators.markovian import causal_model, open_random_model, random_model
from qcd.generators.mixtures import mixture_model, random_mixture, random_unordered
from qcd.generators.named import classical_switch, grenoble, lugano, ocb, paper_example, quantum_switch
from qcd.generators.noise import add_noise, perturb, white_noise
from qcd.generators.single_sector import sector_model
from qcd.generators.textbook_combs import textbook_comb

__all__ = [
    "Case",
    "Structure",
    "Term",
    "Truth",
    "add_noise",
    "causal_model",
    "classical_switch",
    "disguise",
    "grenoble",
    "hidden_model",
    "lugano",
    "memory_chain",
    "mixture_model",
    "ocb",
    "open_random_model",
    "paper_example",
    "perturb",
    "quantum_switch",
    "random_channel",
    "random_comb",
    "random_commuting",
    "random_dag",
    "random_instrument",
    "random_mixture",
    "random_model",
    "random_state",
    "random_structure",
    "random_unitary",
    "random_unordered",
    "sector_model",
    "textbook_comb",
    "white_noise",
]
