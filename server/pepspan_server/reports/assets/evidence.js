// The introns and VCF records of some loci, with the files that give them.

const distinct = (rows, keyOf) => [...new Map(rows.map((row) => [keyOf(row), row])).values()];
const rangeOf = (intron) => `${count(intron.intron_start)}–${count(intron.intron_end)}`;
const changeOf = (variant) => `${variant.ref}>${variant.alt}`;
const evidenceOf = (loci) => [...new Set(loci.flatMap((locus) => locus.evidence?.split("; ") ?? []))].join("; ");
const variantsOf = (loci) => distinct(loci.flatMap((locus) => locus.variants), (each) => [each.contig, each.position, changeOf(each)].join("\n"));

/** Return a table with those of its columns that have a value, or nothing if it has no rows. */
const filledTable = (name, rows, columns) =>
  rows.length > 0 && html("div", { class: "evidence" },
    table({ name, rows, columns: columns.filter((column) => rows.some((row) => column.value(row) != null)), pageSize: 6 }));

const intronTable = (loci) =>
  filledTable("introns", distinct(loci.flatMap((locus) => locus.introns), (each) => `${each.contig}:${rangeOf(each)}`), [
    { title: "Intron", value: (intron) => `${intron.contig}:${rangeOf(intron)}` },
    textColumn("Kind", "kind"),
    textColumn("Files", "files"),
    numberColumn("Reads", "reads"),
    numberColumn("Donor", "donor_score", fixed(1)),
    numberColumn("Acceptor", "acceptor_score", fixed(1)),
  ]);

const variantTable = (loci) =>
  filledTable("variants", variantsOf(loci), [
    { title: "Variant", value: (variant) => `${variant.contig}:${count(variant.position)}` },
    { title: "Change", value: changeOf },
    textColumn("Consequence", "consequence"),
    textColumn("ID", "variant_id"),
    textColumn("File", "file"),
  ]);
