"""Train a whole scoring model from spectra whose peptides are known (after Kim 2012, 5.2.6)."""

from collections import Counter
from collections.abc import Sequence

from pepspan_engine.phospho.tables import place_of
from pepspan_engine.scoring.context import FACTORS, MASS_FACTORS
from pepspan_engine.scoring.model import Model, ion_table, make_cleaning, shipped_model
from pepspan_engine.scoring.phospho_network import IONS
from pepspan_engine.scoring.tables import Accuracy
from pepspan_engine.spectra.acquisition import Acquisition
from pepspan_engine.spectra.batch import Activation, Resolution
from pepspan_engine.spectra.peaks import prepare_peaks
from pepspan_engine.training.accuracy import learn_crowding, learn_edges
from pepspan_engine.training.examples import Examples
from pepspan_engine.training.labels import IonTable
from pepspan_engine.training.network import learn_network, observe_spectra, observe_table
from pepspan_engine.training.observations import observe
from pepspan_engine.training.offsets import select_ion_types, select_precursor_peaks
from pepspan_engine.training.ranks import learn_ranks


def train(
    examples: Examples,
    acquisition: Acquisition,
    sources: Sequence[str],
    fingerprints: Sequence[str],
    ion_tables: Sequence[IonTable] = (),
) -> Model:
    """Return the model trained on these examples. The same examples always give the same model.

    `sources` names the file of each example. `ion_tables` train only the phosphopeptide network.
    """
    resolution, tolerance = acquisition.resolution, acquisition.tolerance
    spectra, queries = examples.spectra, examples.queries

    # Side-chain losses are each too rare to be learned, and a converter may have removed them all.
    by_electrons = acquisition.activation == Activation.ELECTRON
    known = shipped_model("etd").precursor_peaks if by_electrons else ()
    uncleaned = prepare_peaks(spectra, queries, make_cleaning(known, resolution, tolerance))
    precursor_peaks = known + select_precursor_peaks(examples, uncleaned, tolerance)
    peaks = prepare_peaks(spectra, queries, make_cleaning(precursor_peaks, resolution, tolerance))
    ion_types = select_ion_types(examples, peaks, tolerance, by_electrons)
    network = None
    if not by_electrons:
        from_tables = [each for table in ion_tables for each in observe_table(table)]
        network = learn_network(
            [*observe_spectra(examples, sources, peaks, tolerance), *from_tables]
        )
    if network:
        # The rank model would expect such a loss of every fragment of every peptide.
        losses = [IONS[node.ion] for node in network.nodes if IONS[node.ion].needs_phosphate]
        taken = {place_of(loss, ion_table(ion_types)) for loss in losses}
        ion_types = tuple(ion for place, ion in enumerate(ion_types) if place not in taken)
    ions = ion_table(ion_types)

    shuffled = examples.shuffled()
    crowding = learn_crowding(observe(shuffled, peaks, ions, tolerance))
    observed = observe(examples, peaks, ions, tolerance)
    by_mass, _ = learn_ranks(observed, len(ion_types), MASS_FACTORS, crowding)
    by_sequence, error_density = learn_ranks(observed, len(ion_types), FACTORS, crowding)
    edges = learn_edges(examples, shuffled, peaks, ions, tolerance)
    return Model(
        name="",
        activation=acquisition.activation,
        resolution=resolution,
        trained_on=dict(Counter(sources)),
        fingerprints=tuple(fingerprints),
        ion_types=ion_types,
        precursor_peaks=precursor_peaks,
        by_mass=by_mass,
        by_sequence=by_sequence,
        accuracy=Accuracy(error_density, crowding, edges * (resolution == Resolution.HIGH)),
        own_network=network,
    )
