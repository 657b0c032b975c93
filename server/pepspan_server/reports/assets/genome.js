// The chromosome map, and the table of events.

const kindsOf = (events) => [...new Set(events.map((event) => event.event_type))].sort();

function trackMarks(track, events, top, { height, most, lanes }, data) {
  const x = linear(0, track.span, 140, FULL - 70);
  const middle = top + height;
  const bars = (strand, way) => track[strand].map((n, bin) => {
    const [left, right] = [x(bin * track.bin), x(Math.min((bin + 1) * track.bin, track.length))];
    return n ? `M${left},${middle + 2 * way}v${way * Math.max(height * Math.sqrt(n / most(track)) - 2, 3)}H${Math.max(right, left + 1)}V${middle + 2 * way}z` : "";
  }).join("");
  const laneAt = (kind) => middle + height + 8 + 17 * Math.max(lanes.indexOf(kind), 0);
  const dots = events.toReversed().map((event) =>
    svg("g", { ...paintOf(event.event_type), onclick: () => popUp(`Event ${event.event_id}`, eventView(event, data)) },
      tip(`Event ${event.event_id}: ${event.event_type}, ${event.gene ?? event.contig}`),
      svg("circle", { class: "mark", cx: x(event.offset + event.start_pos), cy: laneAt(event.event_type), r: 4.5 })));
  return [
    svg("g", {}, tip(track.name), label(x.from - 10, middle + 4, shortened(track.name, 18), "end", "ink")),
    label(x(track.length) + 8, middle + 4, bases(track.length), "start"),
    box("pale", x.from, middle - 1, x(track.length) - x.from, 2),
    path("target", bars("+", -1)),
    path("muted", bars("-", 1)),
    lanes.map((kind) => [path("grid", `M${x.from},${laneAt(kind)}H${x(track.length)}`), label(x.from - 10, laneAt(kind) + 4, kind, "end")]),
    dots,
  ];
}

function chromosomeMap(data) {
  const { genome } = data;
  if (!genome) return null;
  const single = genome.tracks.filter((track) => !track.isPooled);
  const fullest = (tracks) => largest(tracks.flatMap((track) => [...track["+"], ...track["-"]]));
  const usual = fullest(single);
  const isFew = genome.tracks.length <= 3;
  const marks = [];
  let top = 6;
  genome.tracks.forEach((track, n) => {
    const events = genome.events.filter((event) => event.track === n);
    const layout = { height: isFew && genome.loci ? 54 : 13, most: (own) => (own.isPooled ? fullest([own]) : usual), lanes: isFew ? kindsOf(events) : [] };
    marks.push(trackMarks(track, events, top, layout, data));
    top += 2 * layout.height + (events.length ? 17 * Math.max(layout.lanes.length, 1) : 0) + 6;
    if (track === single.at(-1)) {
      marks.push(bottomAxis(linear(0, track.span, 140, FULL - 70), top, null, (at) => (at ? bases(at) : "0")));
      top += 32;
    }
  });
  return [
    html("p", {}, `${count(genome.loci)} loci of accepted peptides on ${counted(genome.contigs, "contig")}, in bins of ${bases(Math.ceil(single[0].bin))}; heights go with the square root of the count.`,
      single.length < genome.tracks.length && " Those with fewer loci lie end to end in the last row, on a scale of their own.",
      !genome.hasLengths && " The search stored no lengths, so each contig ends at its last locus."),
    card(null, null,
      legend(["target", "Forward strand"], ["muted", "Reverse strand"], ...kindsOf(genome.events).map((kind) => [paintOf(kind), kind])),
      scrolling(picture(FULL, top, "Peptides and events along the genome", marks))),
  ];
}

function events(data) {
  const { genome } = data;
  if (!genome) return null;
  if (!genome.events.length) return empty("No events: either the index had no --annotation, or no peptide contradicts it.");
  const columns = [
    numberColumn("Event", "event_id", (id) => `#${id}`),
    textColumn("Kind", "event_type", { show: (event) => [swatch(paintOf(event.event_type)), event.event_type] }),
    textColumn("Gene", "gene"),
    { title: "Place", value: (event) => `${event.contig}:${event.start_pos} ${event.strand}` },
    { title: "Peptides over gene models", show: (event) => eventThumbnail(event, genome) },
    numberColumn("Peptides", "peptides"),
    numberColumn("Unique", "unique_peptides"),
    numberColumn("PSMs", "psms"),
    numberColumn("Event FDR", "event_fdr", rate),
  ];
  const ofKind = (kind) => (event) => event.event_type === kind;
  const subsets = [["All kinds", () => true], ...kindsOf(genome.events).map((kind) => [`${kind} (${count(genome.events.filter(ofKind(kind)).length)})`, ofKind(kind)])];
  const text = (event) => [event.gene, event.transcript, event.contig, event.sequences, event.evidence].join("\n");
  const confident = genome.events.filter((event) => event.event_fdr <= 0.05).length;
  return [
    html("p", {}, `Where peptides contradict the annotation, the most confident first. ${count(confident)} of ${count(genome.events.length)} have an event FDR of up to 5%.`),
    tableWithDetail({ name: "events", rows: genome.events, columns, subsets, text, hint: "Gene, contig, peptide or evidence", pageSize: 10 }, (event) => eventView(event, data)),
  ];
}
