"""A stored search for people: the HTML page (`page`), and the plot of one spectrum (`plot`)."""
