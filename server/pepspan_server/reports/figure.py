"""Drawing one spectrum with matplotlib, which no other module imports."""

import io
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pepspan_engine.runtime.arrays import Floats
from pepspan_server.reports.distribution import Distribution
from pepspan_server.reports.ions import (
    PRECURSOR,
    PREFIX,
    SUFFIX,
    AnnotatedIon,
    AnnotatedSpectrum,
    residues_of,
    shift_of,
)
from pepspan_server.store.stored_search import Row

_INK, _MUTED, _PALE, _ACCENT = "#1c2430", "#5d6878", "#aab3c0", "#0b7a6b"
_COLOURS = {PREFIX: "#1f66c2", SUFFIX: "#cf4420", PRECURSOR: "#7b4fc0"}
_STYLE: dict[str, Any] = {
    # Titles come from users' files, where a $ is a dollar.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "pepspan",
    "font.size": 9,
    "text.color": _INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _PALE,
    "axes.labelcolor": _MUTED,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "legend.frameon": False,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_LINE, _NUMBERED_PEAKS, _HEADROOM = 130, 8, 128


class SpectrumPlot(NamedTuple):
    """All that the plot of one spectrum shows."""

    annotated: list[AnnotatedSpectrum]
    """One spectrum, or the two of a pair."""
    psm: Row | None
    distribution: Distribution | None
    models: str
    """The names of the scoring models, as the footnote gives them."""
    passes: bool
    """Whether the PSM's q-value is within the search's FDR."""


def render(picture: SpectrumPlot, file_format: str) -> bytes:
    """Return the plot as SVG or PNG. The user's matplotlib settings neither apply nor change."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        undated = {"Date": None} if file_format == "svg" else {}
        _figure(picture).savefig(file := io.BytesIO(), format=file_format, metadata=undated)
    return file.getvalue()


def _figure(picture: SpectrumPlot) -> Figure:
    annotated, psm, distribution, *_ = picture
    heights = [0.75, *[0.8] * bool(psm), *([2.7, 0.6] if psm else [3.0]) * len(annotated), 1.9, 0.2]
    figure = Figure(figsize=(10, sum(heights) + 1.2), dpi=120)
    figure.set_layout_engine("constrained", rect=(0.01, 0.005, 0.98, 0.98))
    grid = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    rows = (figure.add_subplot(grid[row, :]) for row in range(len(heights) - 2))
    _heading(next(rows), picture)
    if psm:
        _ladder(next(rows), psm, annotated)
    for each in annotated:
        _peaks(last := next(rows), each)
        if psm:
            last.tick_params(labelbottom=False)
            span, last = last.get_xlim(), next(rows)
            _errors(last, each, span)
        last.set_xlabel("m/z")
    note = "No score distribution: it needs fragment peaks, and a peptide's mass up to 6,000 Da."
    if distribution:
        _scores(figure.add_subplot(grid[-2, 0]), distribution)
        _profile(figure.add_subplot(grid[-2, 1]), distribution, psm)
        note = (
            f"Lower panels: computed again at charge {distribution.charge}+ from the stored peaks, "
            f"with the model {picture.models} and the residue frequencies of ordinary proteins."
        )
    _lines(figure.add_subplot(grid[-1 if distribution else -2, :]), [note], size=8)
    return figure


def _printable(text: str) -> str:
    """Return `text` shortened to a line, without control characters, which XML and fonts lack."""
    text = "".join(each if each.isprintable() else " " for each in text)
    return text if len(text) <= _LONGEST_LINE else f"{text[: _LONGEST_LINE - 1]}…"


def _lines(axes: Axes, lines: Sequence[str], size: int = 9) -> None:
    axes.set_axis_off()
    axes.text(0, 1, "\n".join(lines), va="top", size=size, color=_MUTED, linespacing=1.5)
    axes.texts[-1].set_in_layout(False)


def _heading(axes: Axes, picture: SpectrumPlot) -> None:
    psm, record = picture.psm, picture.annotated[0].spectrum.record
    lines = [f"{record['run']}, spectrum {record['spectrum_index']}: {record['spectrum_id']}"]
    title = "No match"
    if psm:
        status = "accepted" if picture.passes else "not accepted"
        title = f"{psm['sequence']}  {psm['charge']}+" + "  (decoy)" * psm["is_decoy"]
        title += "  (co-isolated)" * bool(psm["is_coisolated"])
        lines += [
            f"m/z {psm['precursor_mz']:.4f}, {psm['precursor_error_ppm']:+.1f} ppm · raw score "
            f"{psm['raw_score']} of {psm['denovo_score']} · spectral E-value "
            f"{psm['spec_evalue']:.2g} · q-value {psm['q_value']:.2g} · "
            f"{'decoy' if psm['is_decoy'] else status}",
            f"{psm['search_class']}: {psm['proteins'] or psm['loci'] or 'no known place'}",
        ]
    elif record["precursor_mz"] is not None:
        lines.append(f"m/z {record['precursor_mz']:.4f}")
    axes.set_title(title, size=13 if len(title) < 70 else 8)
    _lines(axes, [*map(_printable, lines)])


def _ladder(axes: Axes, psm: Row, annotated: Sequence[AnnotatedSpectrum]) -> None:
    """Draw the peptide, with a mark at each fragmentation site that has a main ion."""
    residues = residues_of(psm["proforma"], shift_of(psm))
    width = max(len(residues), 26)
    axes.set(xlim=(0, width), ylim=(-1.5, 1))
    axes.set_axis_off()
    modified = []
    for at, (letter, names) in enumerate(residues):
        colour, size = _ACCENT if names else _INK, min(15, 480 / width)
        axes.text(at + 0.5, -0.05, letter, ha="center", va="center", size=size, color=colour)
        modified += [f"{letter}{at + 1} {names}"] * bool(names)
    sites = {(ion.side, ion.site) for each in annotated for ion in each.ions if ion.is_main}
    for side, site in sorted(sites):
        way = 1 if side == SUFFIX else -1
        hook = [site, site, site + 0.35 * way], [0, 0.6 * way, 0.8 * way]
        axes.plot(*hook, color=_COLOURS[side], linewidth=1.4)
    axes.text(0, -1.5, _printable(" · ".join(modified)), color=_ACCENT, size=8, in_layout=False)


def _peaks(axes: Axes, annotated: AnnotatedSpectrum) -> None:
    """Draw the peaks, coloured by the kind of their ion."""
    (record, mz, intensity), method, ions = annotated
    height = 100 * intensity / intensity.max(initial=0)
    axes.vlines(mz, 0, height, color=_PALE if ions else _MUTED, linewidth=0.8)
    for ion in ions:
        axes.vlines(mz[ion.peak], 0, height[ion.peak], _COLOURS[ion.side], lw=0.8 + ion.is_main / 2)
    axes.set(ylim=(0, _HEADROOM), yticks=[0, 50, 100], ylabel="Intensity (%)")
    axes.margins(x=0.03)
    summary = f"{method} · {len(mz):,} of {record['peak_count']:,} peaks"
    summary += f" · {annotated.explained:.0%} of their intensity named" * bool(ions)
    axes.set_title(summary, loc="right", size=8, weight="normal", color=_MUTED)
    _label_peaks(axes, mz, height, ions)


def _label_peaks(axes: Axes, mz: Floats, height: Floats, ions: Sequence[AnnotatedIon]) -> None:
    """Draw upright labels that overlap neither peaks nor each other.

    Main ions are placed first, and are raised on a dotted line if they must be; other labels are
    left out then.
    """
    ranked = sorted(ions, key=lambda ion: (not ion.is_main, -height[ion.peak]))
    labels = [(i.peak, i.label, _COLOURS[i.side], i.is_main) for i in ranked if i.label]
    strongest = np.argsort(-height)[: _NUMBERED_PEAKS * (1 if ions else 3)].tolist()
    unnamed = [peak for peak in strongest if all(ion.peak != peak for ion in ions)]
    labels += [(peak, f"{mz[peak]:.2f}", _MUTED, False) for peak in unnamed]
    reach = np.ptp(axes.get_xlim()) / 85
    taken: list[tuple[float, float, float]] = []
    for peak, label, colour, climbs in labels:
        x, tip, length = mz[peak], height[peak], 2 + 3.4 * len(label)
        low = height[np.abs(mz - x) < reach / 2].max() + 2
        for foot, top, at in sorted(taken):
            if abs(x - at) < reach and low < top and foot < low + length:
                low = top
        if low - tip < 6 or (climbs and low + length < _HEADROOM):
            taken.append((low, low + length, x))
            axes.vlines(x, tip, low - 1, colour, linestyles="dotted", linewidth=0.5, alpha=0.6)
            axes.text(x, low, label, rotation=90, ha="center", va="bottom", size=8, color=colour)


def _errors(axes: Axes, annotated: AnnotatedSpectrum, span: tuple[float, float]) -> None:
    """Draw the m/z error of each main ion."""
    lower, upper, is_ppm = annotated.method.tolerance
    ions = [ion for ion in annotated.ions if ion.is_main]
    axes.axhline(0, color=_PALE, linewidth=0.6)
    mz, colours = annotated.spectrum.mz[[i.peak for i in ions]], [_COLOURS[i.side] for i in ions]
    axes.scatter(mz, [ion.error for ion in ions], 10, colours, clip_on=False)
    axes.set(xlim=span, ylim=(lower, upper), ylabel="ppm" if is_ppm else "Da")


def _scores(axes: Axes, distribution: Distribution) -> None:
    """Draw the score distribution, with the tail beyond the match."""
    _, scores, probability, _, match, _ = distribution
    # Low scores say nothing, so only enough of them are shown for the mode to be seen.
    lowest = scores[probability >= probability.max() / 100].min()
    is_shown = (probability > 0) & (scores >= min(lowest, lowest if match is None else match))
    x, y = scores[is_shown], np.log10(probability[is_shown])
    baseline = np.floor(y.min()) - 1
    axes.fill_between(x, baseline, y, step="mid", color=_PALE, alpha=0.6, linewidth=0)
    if match is not None:
        axes.fill_between(x, baseline, y, x >= match, step="mid", color=_ACCENT, linewidth=0)
        label = f"match: {match}\ntail: {distribution.spec_evalue:.2g}"
        axes.axvline(match, color=_ACCENT, linewidth=1.2)
        way = -1 if match > x.mean() else 1
        place: dict[str, Any] = {"ha": "right" if way < 0 else "left", "va": "top"}
        place |= {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        axes.annotate(label, (match, 1), (5 * way, 0), color=_ACCENT, **place)
    axes.set(title="Scores of all peptides", xlabel="Raw score", ylabel="Probability")
    axes.set_ylim(baseline, y.max() + 1)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(lambda at, _: "10" + f"{at:.0f}".translate(_SUPERSCRIPTS))


def _profile(axes: Axes, distribution: Distribution, psm: Row | None) -> None:
    """Draw the probability of a fragmentation site at each prefix mass, and the match's sites."""
    profile, sites = distribution.profile, distribution.match_sites
    masses = np.flatnonzero(profile >= 0.005)
    axes.vlines(masses, 0, profile[masses], color=_MUTED if sites is None else _PALE, linewidth=1)
    if psm and sites is not None:
        axes.vlines(sites, 0, profile[sites], color=_ACCENT, linewidth=1.2)
        axes.scatter(sites, profile[sites], 12, _ACCENT, clip_on=False, zorder=3)
        ends = np.array([0, *sites, len(profile)])
        for letter, middle in zip(psm["sequence"], (ends[1:] + ends[:-1]) / 2, strict=True):
            size = min(8, 200 / len(ends))
            axes.text(middle, 1.07, letter, ha="center", size=size, color=_ACCENT)
    axes.set(title="Profile", xlabel="Nominal prefix mass", ylabel="Prefix probability")
    axes.set(xlim=(0, len(profile)), ylim=(0, 1.18), yticks=[0, 0.5, 1])
