// An event against its gene models. Positions count from 1 and include their end, as in GFF.

/** By kind of event: its hue, and what its peptides say. */
const KINDS = {
  "novel gene": [338, "lie where no gene is annotated"],
  "alternative start": [212, "begin elsewhere than the annotated start, in the gene's frame"],
  "frame shift": [32, "overlap a coding sequence in another frame"],
  "novel junction": [272, "span an intron that is not annotated"],
  "exon skipping": [302, "join two exons and leave out those between"],
  "exon extension": [188, "run on from a coding exon, in its frame"],
  "novel exon": [125, "lie in an intron, or are spliced to an exon from outside"],
  "stop read-through": [4, "change the stop codon, or follow it in frame"],
  "translated UTR": [52, "lie in an exon, outside the coding sequence"],
  antisense: [242, "lie opposite a gene"],
  pseudogene: [84, "lie in a pseudogene"],
  variant: [158, "differ from the annotated protein by a substitution, an insertion or a deletion"],
};
const MOST_LANES = 12;

const paintOf = (kind) => ({ class: "kind", style: { "--hue": KINDS[kind]?.[0] ?? 0 } });
const isOwn = (model, event) => model.transcript === event.transcript && model.strand === event.strand;
const within = (things, event, [low, high]) =>
  things.filter((each) => each.contig === event.contig && each.start_pos <= high && low <= each.end_pos);

function windowOf(event, reach) {
  // A frameshift or a lost stop may lie far before its peptides.
  const distances = variantsOf(event.loci).flatMap(({ position }) => [event.start_pos - position, position - event.end_pos]);
  const margin = Math.min(reach, Math.max(250, 1.5 * (event.end_pos - event.start_pos), 1.2 * largest(distances)));
  return [Math.max(event.start_pos - margin, 1), Math.min(event.end_pos + margin, event.contigLength) + 1];
}

const clipped = (x, position) => Math.min(Math.max(x(position), x.from), x.to);
const extentOf = (x, start, end) => [clipped(x, start), clipped(x, end + 1)];

function block(x, [start, end], middle, height) {
  const [left, right] = extentOf(x, start, end);
  return end >= x.low && start < x.high && box(null, left, middle - height / 2, right - left, height);
}

/** Return a transcript's marks: thick for CDS, thin for other exons, a line for introns, and chevrons for the direction. */
function modelMarks(model, x, middle, height) {
  const [left, right] = extentOf(x, model.start_pos, model.end_pos);
  const arm = (model.strand === "+" ? 1 : -1) * height * 0.22;
  const chevrons = model.CDS.flatMap((span) => {
    const [from, to] = extentOf(x, ...span);
    const length = Math.floor((to - from) / (2.5 * height));
    return Array.from({ length }, (_, n) => `M${from + ((n + 0.5) * (to - from)) / length},${middle - arm}l${arm},${arm}l${-arm},${arm}`);
  });
  return [
    path("line", `M${left},${middle}H${right}`),
    model.exon.map((span) => block(x, span, middle, height / 2)),
    model.CDS.map((span) => block(x, span, middle, height)),
    path("chevrons", chevrons.join("")),
  ];
}

/** Return a locus's marks: a block for its part in each exon, and a roof over each intron. */
function locusMarks({ blocks }, x, middle, height) {
  const roofs = blocks.slice(1).map(([start], n) => {
    const [left, right] = extentOf(x, blocks[n][1] + 1, start - 1);
    return left < right && path("line", through([[left, middle], [(left + right) / 2, middle - 0.7 * height], [right, middle]]));
  });
  return [roofs, blocks.map((span) => block(x, span, middle, height))];
}

function eventThumbnail(event, genome) {
  const span = windowOf(event, genome.reach);
  const x = linear(...span, 0, 230);
  const models = within(genome.transcripts, event, span);
  const own = models.find((model) => isOwn(model, event));
  // Other isoforms would fill in the introns of the event's own.
  const others = models.filter((model) => !own || model.gene !== own.gene);
  const drawing = picture(230, 26, `${event.event_type} against the gene models`,
    path("grid", "M0,19H230"),
    svg("g", { class: "pale" }, others.map((model) => modelMarks(model, x, 19, 10))),
    own && svg("g", { class: "muted" }, modelMarks(own, x, 19, 10)),
    svg("g", paintOf(event.event_type), event.loci.map((locus) => locusMarks(locus, x, 7, 7))));
  return fill(drawing, { class: "thumbnail" }, []);
}

function eventPicture(event, span, data) {
  const x = linear(...span, 130, FULL - 36);
  const extent = (each) => extentOf(x, each.start_pos, each.end_pos);
  const marks = [];
  let top = 10;

  function track(name, things, pitch, extentInLane, draw) {
    if (!things.length && name !== "Annotation") return;
    const lanes = intoLanes(things, extentInLane);
    // The event's own transcript is never among the lanes that are left out.
    const holdsOwn = (lane) => lane.some((each) => isOwn(each, event));
    const shown = lanes.toSorted((a, b) => holdsOwn(b) - holdsOwn(a)).slice(0, MOST_LANES);
    marks.push(path("grid", `M0,${top}H${x.to}`), label(0, top + 21, name, "start"));
    if (!things.length) marks.push(label((x.from + x.to) / 2, top + 21, "no gene here"));
    if (lanes.length > shown.length) marks.push(label(0, top + 37, `${lanes.length - shown.length} more rows`, "start", "muted small"));
    marks.push(shown.map((lane, n) => lane.map((each) => draw(each, top + 17 + n * pitch))));
    top += Math.max(shown.length * pitch + 16, 34);
  }

  const peptides = (name, loci, paint) => track(name, loci, 14, (locus) => [extent(locus)[0], extent(locus)[1] + 2], (locus, middle) =>
    svg("g", { ...paint(locus), onclick: () => showPeptide(locus.sequence, data) },
      tip(`${locus.sequence} (${locus.strand})`),
      svg("g", { class: "mark", opacity: locus.is_unique === false && 0.45 }, locusMarks(locus, x, middle, 11))));
  const nameOf = (model) =>
    `${model.strand === "-" ? "← " : ""}${shortened(model.gene ?? model.transcript, 24)}${model.biotype === "coding" ? "" : ` (${model.biotype})`}${model.strand === "+" ? " →" : ""}`;
  const labelAt = (model) => Math.min(extent(model)[0], FULL - 7 * nameOf(model).length);
  const neighbours = within(data.genome.events, event, span).filter((other) => other !== event);

  peptides(`This event (${event.strand === "+" ? "→" : "←"})`, event.loci, () => paintOf(event.event_type));
  const variants = variantsOf(event.loci).map((each) => ({ ...each, start_pos: each.position, end_pos: each.position }));
  const variantName = (variant) => shortened(variant.variant_id ?? changeOf(variant), 24);
  track("Variants", within(variants, event, span), 16,
    (variant) => [extent(variant)[0] - 6, extent(variant)[0] + 14 + 7 * variantName(variant).length],
    (variant, middle) => svg("g", { class: "ink variant" }, tip(`${changeOf(variant)}, ${variant.consequence}`),
      path(null, `M${x(variant.position + 0.5)},${middle - 5}l5,9h-10z`), label(x(variant.position + 0.5) + 9, middle + 4, variantName(variant), "start", "ink")));
  track("Annotation", within(data.genome.transcripts, event, span), 38,
    (model) => [labelAt(model), Math.max(extent(model)[1], labelAt(model) + 7 * nameOf(model).length) + 4],
    (model, middle) => svg("g", { class: isOwn(model, event) ? "muted" : "pale" }, tip(model.transcript), modelMarks(model, x, middle, 16),
      label(labelAt(model), middle + 22, nameOf(model), "start", isOwn(model, event) ? "ink" : "muted")));
  peptides("Known peptides", within(data.genome.known, event, span), () => ({ class: "target" }));
  peptides("Other events", within(neighbours.flatMap((other) => other.loci), event, span), (locus) => paintOf(locus.event_type));
  const [left, right] = extent(event);
  const shade = svg("g", { ...paintOf(event.event_type), opacity: 0.45 }, box("area", left, 10, right - left, top - 10));
  const axis = bottomAxis(Object.assign((at) => x(at), x, { ticks: () => x.ticks(8).filter(Number.isInteger) }), top, event.contig);
  return picture(FULL, top + 42, `${event.event_type} against the gene models`, shade, marks, axis);
}

function eventView(event, data) {
  const near = windowOf(event, data.genome.reach);
  const own = within(data.genome.transcripts, event, [1, Infinity]).find((model) => isOwn(model, event));
  const whole = own ? [Math.min(near[0], own.start_pos), Math.max(near[1], own.end_pos + 1)] : near;
  const holder = scrolling(eventPicture(event, near, data));
  // An earlier release stored no kinds, and the scores of a locus's one intron in its own row.
  const hasIntronTable = event.loci.some((locus) => locus.introns.some((intron) => intron.kind));
  const columns = [
    sequenceColumn(), numberColumn("From", "start_pos"), numberColumn("To", "end_pos"),
    event.loci.some((locus) => locus.introns.length) &&
      numberColumn("Intron", "intron_start", count, { show: (locus) => locus.introns.map((each) => html("div", {}, rangeOf(each))) }),
    ...(!hasIntronTable && event.loci.some((locus) => locus.donor_score != null)
      ? [numberColumn("Donor", "donor_score", fixed(1)), numberColumn("Acceptor", "acceptor_score", fixed(1))] : []),
    event.loci.some((locus) => locus.substitution) && textColumn("Substitution", "substitution"),
    numberColumn("Loci", "locus_count"), numberColumn("PSMs", "psms"), numberColumn("Peptide FDR", "peptide_fdr", rate),
  ].filter(Boolean);
  return [
    html("div", { class: "bar" },
      html("h3", { class: "push" }, swatch(paintOf(event.event_type)), `Event ${event.event_id}: ${event.event_type}`, event.gene && `, ${event.gene}`),
      String(whole) !== String(near) && checkbox("Whole gene", (isWhole) => replace(holder, eventPicture(event, isWhole ? whole : near, data)))),
    html("p", {}, `Peptides that ${KINDS[event.event_type]?.[1] ?? "are not annotated"}. Event FDR ${rate(event.event_fdr)}. Choose a peptide to see its spectrum.`),
    event.evidence && facts([["Evidence", event.evidence, true]]),
    holder,
    table({ name: "peptides", rows: event.loci, columns, open: (locus) => showPeptide(locus.sequence, data), pageSize: 6 }),
    hasIntronTable && intronTable(event.loci),
    variantTable(event.loci),
  ];
}
