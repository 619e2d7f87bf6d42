"""The engine: Gaussian states, the steps that act on them, queries, and their reverse passes.

The names here serve the other packages. None of them is public.
"""

from pennylane_flo.gaussian._damping import (
    EndChannel as EndChannel,
    Kraus as Kraus,
    KrausLayer as KrausLayer,
)
from pennylane_flo.gaussian._dissipation import (
    Dissipation as Dissipation,
    lindblad_maps as lindblad_maps,
)
from pennylane_flo.gaussian._entropy import entropy as entropy, entropy_gradient as entropy_gradient
from pennylane_flo.gaussian._metric import metric as metric, overlap_weight as overlap_weight
from pennylane_flo.gaussian._normal_form import (
    mirrored as mirrored,
    normal_form as normal_form,
    paired_covariance as paired_covariance,
    pfaffian_sign as pfaffian_sign,
)
from pennylane_flo.gaussian._orbitals import (
    slater_of_circuit as slater_of_circuit,
    slater_of_covariance as slater_of_covariance,
)
from pennylane_flo.gaussian._pauli_noise import (
    Channel as Channel,
    PauliLayer as PauliLayer,
    PauliNoise as PauliNoise,
)
from pennylane_flo.gaussian._pauli_products import (
    flip_signs as flip_signs,
    pauli_product as pauli_product,
)
from pennylane_flo.gaussian._preparations import (
    DrawnProductState as DrawnProductState,
    GivenState as GivenState,
    ProductState as ProductState,
)
from pennylane_flo.gaussian._primitives import (
    CHUNK_ENTRIES as CHUNK_ENTRIES,
    answers as answers,
    majorana_matrices as majorana_matrices,
)
from pennylane_flo.gaussian._projection import (
    majorana_rows as majorana_rows,
    pull_rows as pull_rows,
)
from pennylane_flo.gaussian._queries import (
    Moments as Moments,
    Outcomes as Outcomes,
    Probabilities as Probabilities,
    Query as Query,
)
from pennylane_flo.gaussian._random_steps import Measurement as Measurement
from pennylane_flo.gaussian._rounding import (
    LOG_TOLERANCE as LOG_TOLERANCE,
    Sensitivity as Sensitivity,
    log_probability as log_probability,
    rarest_postselection as rarest_postselection,
    rounding_of as rounding_of,
)
from pennylane_flo.gaussian._runs import Pause as Pause, trajectories as trajectories
from pennylane_flo.gaussian._selection_rules import ruled_out as ruled_out
from pennylane_flo.gaussian._simulation import (
    Pullback as Pullback,
    answers_along as answers_along,
    evaluate as evaluate,
    exact_states as exact_states,
)
from pennylane_flo.gaussian._steps import (
    NO_VALUES as NO_VALUES,
    Circuit as Circuit,
    Ensemble as Ensemble,
    Inexact as Inexact,
    Step as Step,
)
from pennylane_flo.gaussian._time_series import Spectrum as Spectrum, TimeSeries as TimeSeries
from pennylane_flo.gaussian._unitaries import (
    Block as Block,
    Evolution as Evolution,
    Permutation as Permutation,
    Rotations as Rotations,
    Unitary as Unitary,
    exponentials as exponentials,
)

__all__: list[str] = []
