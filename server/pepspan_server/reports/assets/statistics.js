// The sections about the search as a whole.

function overview(data) {
  const total = (rows, key) => sum(rows.map((row) => row[key]));
  const spectra = total(data.runs, "spectra");
  const tiles = [
    data.psms && [count(total(data.classes, "psms")), `PSMs at ${percent(data.fdr)} FDR`],
    [count(total(data.classes, "peptides")), data.psms ? "peptides" : `peptides at ${percent(data.fdr)} FDR`],
    data.proteins.length && [count(total(data.proteins, "accepted")), "protein groups"],
    data.genome?.events.length && [count(data.genome.events.filter((event) => event.event_fdr <= 0.05).length), "annotation events at 5% FDR"],
    data.quantities && [count(data.quantities.proteins), `groups quantified in ${counted(data.quantities.samples.length, "sample")}`],
    data.psms ? [percent(total(data.runs, "identified") / spectra), `of ${count(spectra)} spectra identified`] : [count(spectra), "spectra"],
  ];
  const columns = [
    textColumn("Run", "run"),
    numberColumn("Spectra", "spectra"),
    !data.psms && data.proteins.length && numberColumn("Protein groups", "groups"),
    data.psms && numberColumn("Identified", "identified", count, { show: (run) => [count(run.identified), meter(run.identified / run.spectra)] }),
    data.psms && numberColumn("Median error (ppm)", "error", fixed(1)),
    textColumn("Fragments", "methods"),
    data.runs.some((run) => run.skipped) && textColumn("Not searched", "skipped"),
  ];
  const settings = Object.entries(data.settings).filter(([, value]) => value !== "");
  return [
    html("h1", {}, data.psms ? "Search of " : "Combination of ", data.runs.length > 1 ? `${data.runs.length} runs` : `“${data.runs[0].run}”`),
    html("p", {}, `${data.id} · ${data.finished} · pepspan ${data.version}`),
    !data.psms && html("p", {}, "PSMs and spectra are in the reports of its searches, which the settings list."),
    ...data.failures.map((error) => html("p", { role: "alert" }, html("b", {}, "Left out: "), error)),
    html("div", { class: "tiles" }, tiles.filter(Boolean).map(([value, name]) => html("div", { class: "tile" }, html("b", {}, value), name))),
    card(null, null, table({ name: "runs", rows: data.runs, columns: columns.filter(Boolean) })),
    html("details", { class: "card" }, html("summary", {}, "Settings"), facts(settings)),
  ];
}

function identifications(data) {
  if (!data.classes.length) return empty("No spectrum had a candidate. Check the sequences, the modifications and the precursor tolerance.");
  const charts = html("div");
  const draw = (own) => replace(charts, pair(fdrCard(own, data.fdr), scoreCard(own, data)));
  const columns = [
    textColumn("Class", "name"),
    data.psms && numberColumn(`PSMs at ${percent(data.fdr)}`, "psms"),
    numberColumn(`Peptides at ${percent(data.fdr)}`, "peptides"),
    numberColumn("Lowest accepted score", "threshold", fixed(2)),
    numberColumn("All targets", "targets"),
    numberColumn("All decoys", "decoys"),
  ].filter(Boolean);
  const isNone = data.classes.every((own) => !(own.psms ?? own.peptides));
  return [
    html("p", {}, "Each class of search space has an FDR of its own.", data.classes.length > 1 && " Choose one to see its curves.",
      isNone && ` Nothing is accepted: ${percent(data.fdr)} takes at least ${count(Math.ceil(1 / data.fdr))} targets above the best decoy.`),
    card(null, null, table({ name: "classes", rows: data.classes, columns, open: draw, current: data.classes[0] })),
    draw(data.classes[0]),
  ];
}

function fdrCard({ name, levels, psmCurve, peptideCurve }, fdr) {
  const across = { title: "FDR (q-value)", low: 0, high: levels.at(-1), format: percent };
  const steps = (curve, x, y) => `M${x(0)},${y(curve[0])}${curve.map((n, at) => `H${x(levels[at])}V${y(n)}`).join("")}`;
  return card(`Identifications against FDR: ${name}`, null,
    html("div", { class: "bar" }, legend(psmCurve && ["target", "PSMs"], ["prefix", "Peptides"])),
    chart(across, countAxis("Accepted targets", (psmCurve ?? peptideCurve).at(-1) * 1.04), (x, y) => [
      marker(x, y, fdr, percent(fdr)),
      path("line bold prefix", steps(peptideCurve, x, y)),
      psmCurve && path("line bold target", steps(psmCurve, x, y)),
    ]));
}

/** Return a histogram with its legend, and a switch that makes few decoys visible beside many targets. */
function switchable(names, draw) {
  const holder = html("div", {}, draw(false));
  const toggle = checkbox("log", (isLog) => replace(holder, draw(isLog)));
  return [html("div", { class: "bar legend" }, legend(["target", names[0]], ["decoy", names[1]]), html("span", { class: "push" }), toggle), holder];
}

function scoreCard({ name, scores, threshold }, data) {
  const mark = (x, y) => threshold != null && marker(x, y, threshold, `${percent(data.fdr)} FDR`);
  return card(`Target and decoy scores: ${name}`, null,
    switchable(["Targets", "Decoys"], (isLog) => data.psms
      ? histogram(scores, `Score (${data.scoredBy})`, isLog, mark)
      : histogram(scores, "Score on the scale of −log₁₀ E-value", isLog, mark, "Peptides")));
}

function precursors({ errors }) {
  if (!errors) return null;
  const [lower, median, upper] = errors.quartiles.map(fixed(errors.unit === "Da" ? 3 : 1));
  const title = `Precursor error (${errors.unit})`;
  const { low, high } = errors.histogram;
  return [
    html("p", {}, `Observed minus calculated, after isotope errors and any calibration. The median is ${median} ${errors.unit}, and half lie between ${lower} and ${upper}.`),
    pair(
      card("Distribution", null, switchable(["Accepted targets", "All decoys"], (isLog) => histogram(errors.histogram, title, isLog))),
      card("Drift", null, html("div", { class: "bar" }, legend(["target", `${count(errors.x.length)} of the accepted targets`])),
        chart({ title: errors.against, low: smallest(errors.x), high: largest(errors.x) }, { title, low, high }, (x, y) =>
          errors.x.map((at, n) => path("line dots target", `M${x(at)},${y(errors.y[n])}h0`))))),
  ];
}

function calibration({ calibration: curve, psms }) {
  if (!psms) return null;
  if (!curve) return empty("No decoy won a spectrum, so there is nothing to hold the E-values against.");
  const { thresholds, expected, seen } = curve;
  const rows = thresholds.map((at, n) => ({ at, expected: expected[n], seen: seen[n], ratio: seen[n] / expected[n] }));
  const start = Math.min(Math.max(rows.findIndex((row) => row.seen || row.expected >= 0.5) - 4, 0), rows.length - 41);
  const shown = rows.slice(start);
  // Two standard deviations of a Poisson count, on the scale where they are nearly constant.
  const bound = (mean, way) => Math.max(Math.sqrt(mean) + way, 0) ** 2;
  const up = countAxis("Decoy matches", Math.max(seen.at(-1), bound(expected.at(-1), 1)), true);
  const drawing = chart({ title: "E-value threshold", low: shown[0].at, high: 1, scale: logarithmic, format: rate }, up, (x, y) => {
    const points = (value) => shown.map((row) => [x(row.at), y(value(row))]);
    return [
      path("area pale", through([...points((row) => bound(row.expected, 1)), ...points((row) => bound(row.expected, -1)).reverse()])),
      path("line dashed muted", through(points((row) => row.expected))),
      path("line bold decoy", through(points((row) => row.seen))),
    ];
  });
  const columns = [
    numberColumn("E-value up to", "at", rate), numberColumn("Expected", "expected", fixed(1)),
    numberColumn("Seen", "seen"), numberColumn("Seen / expected", "ratio", fixed(2)),
  ];
  return [
    html("p", {}, `If the p-values are right, decoys of the class “${curve.space}” win as often as their E-values predict.`),
    pair(
      card("Decoys seen and expected", null, html("div", { class: "bar" }, legend(["decoy", "Seen"], ["pale", "Expected, with its 95% range"])), drawing),
      card("In numbers", "Above 1, E-values promise too much. Below 1, they are cautious, or rescoring has put other matches ahead of such decoys. The q-values count decoys, and do not depend on this.",
        table({ name: "calibration", rows: rows.filter((row) => [1e-4, 1e-3, 0.01, 0.1, 1].includes(row.at)), columns }))),
  ];
}

function massShifts({ shifts }) {
  if (!shifts.length) return null;
  const masses = shifts.map((row) => +row.shift);
  const margin = 0.05 * (largest(masses) - smallest(masses)) + 1;
  const across = { title: "Mass shift (Da)", low: smallest(masses) - margin, high: largest(masses) + margin };
  const drawing = chart(across, countAxis("PSMs", 1.5 * largest(shifts.map((row) => row.psms)), true), (x, y) => {
    const isFree = labelPlacer();
    return shifts.toSorted((a, b) => b.psms - a.psms).map((row) => {
      const [at, top, name] = [x(+row.shift), y(row.psms), shortened(row.names?.split(";")[0] ?? row.shift, 22)];
      const isHidden = shifts.some((other) => other.psms > row.psms && Math.abs(x(+other.shift) - at) < 3.2 * name.length);
      return [
        box("target", at - 1, top, 2, y.from - top, tip(`${row.shift} Da: ${counted(row.psms, "PSM")}`)),
        !isHidden && isFree(at - 3.5 * name.length, top - 16, 7 * name.length, 13) && label(at, top - 5, name, "middle", "ink small"),
      ];
    });
  }, FULL);
  const columns = [
    numberColumn("Shift (Da)", "shift", String), numberColumn("PSMs", "psms"), numberColumn("Peptides", "peptides"),
    numberColumn("Decoys", "decoys"), textColumn("Could be", "names", { show: (row) => row.names?.replaceAll(";", "; ") ?? MISSING }),
    textColumn("Placed on", "residues", { show: (row) => row.residues?.replaceAll(";", "; ") ?? MISSING }),
  ];
  return [
    html("p", {}, "Differences between precursor and peptide that recur in the wide window."),
    card(null, null, scrolling(drawing), table({ name: "mass shifts", rows: shifts, columns, pageSize: 8 })),
  ];
}
