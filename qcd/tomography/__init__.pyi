# The public names of qcd.tomography. `X as X` marks a name as exported.
from .counts.files import load_counts as load_counts
from .counts.files import save_counts as save_counts
from .counts.mixture import mixture_test as mixture_test
from .counts.mixture import witness_value as witness_value
from .counts.table import Counts as Counts
from .counts.table import simulate_counts as simulate_counts
from .device.experiment import Experiment as Experiment
from .reconstruction import Reconstruction as Reconstruction
from .reconstruction import reconstruct as reconstruct
from .shots.sampling import simulate_shots as simulate_shots
from .shots.table import Shots as Shots
from .shots.table import load_shots as load_shots
from .shots.table import save_shots as save_shots
