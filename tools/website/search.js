/* Puts a warning's entry first when its words are pasted into the search.
 *
 * Sphinx finds a page only if it holds every word of the query, and a pasted message holds the
 * user's own names and numbers. So phrases of the query are also matched against WARNINGS, which
 * conf.py takes from the page on warnings. Sphinx's own results follow.
 */
"use strict";

const matchingWarnings = (() => {
  const PHRASE = 3; // words in a row that count as a match
  const FEWEST = 5; // matched words; a shorter query names a topic, unless it opens a sentence
  const PLENTY = 10; // matched words that suffice, however much else was pasted
  const NEAR = 0.8; // of the best score, for another warning to be shown too
  const MOST = 3;

  const words = (text) => text.toLowerCase().match(/\p{L}[\p{L}\p{N}]*/gu) ?? [];
  const phrases = (list) =>
    list.slice(PHRASE - 1).map((_, at) => list.slice(at, at + PHRASE).join(" "));
  const holds = (list, part) => ` ${list.join(" ")} `.includes(` ${part.join(" ")} `);
  const unquoted = (text) => text.replace(/(^|[^\p{L}])'[^']*'(?!\p{L})/gu, "$1 ");

  const entries = WARNINGS.map((entry) => {
    const texts = [entry.heading, ...entry.wording];
    const sentences = texts.flatMap((text) => text.split(/[.?]\s+/));
    // A gap for a number or a quoted name vanishes from the query, so phrases run across gaps.
    const known = new Set(texts.flatMap((text) => phrases(words(unquoted(text)))));
    const openings = sentences.map((sentence) => words(unquoted(sentence).split(/[:;,]/)[0]));
    const stretches = sentences.flatMap((sentence) => unquoted(sentence).split("…")).map(words);
    return {
      ...entry,
      known,
      openings: openings.filter((each) => each.length >= PHRASE),
      stretches: stretches.filter((each) => each.length >= FEWEST), // all between two gaps
    };
  });

  function score(entry, query) {
    const [all, fixed] = [words(query), words(unquoted(query))];
    const isCode = entry.code.includes("-") && query.match(/[\w-]+/g)?.join(" ") === entry.code;
    if (isCode || all.join(" ") === words(entry.heading).join(" ")) return Infinity;
    const found = phrases(fixed).flatMap((phrase, at) => (entry.known.has(phrase) ? [at] : []));
    const matched = new Set(found.flatMap((at) => [...Array(PHRASE).keys()].map((k) => at + k)));
    const opens = entry.openings.some((opening) => holds(fixed, opening));
    const clauses = unquoted(query).split(/[:;,.]/).map((clause) => words(clause).join(" "));
    const isPasted =
      entry.openings.some((opening) => clauses.includes(opening.join(" "))) ||
      entry.stretches.some((stretch) => holds(fixed, stretch)) ||
      matched.size >= PLENTY ||
      (matched.size >= fixed.length / 2 && (opens || matched.size >= FEWEST));
    return isPasted ? matched.size + found.length + opens : 0;
  }

  /* The best first. Of two with the same words, that with less other wording comes first. */
  return (pasted) => {
    const query = pasted.replace(/^.*?InferenceWarning:/s, "").replace(/[‘’]/g, "'");
    const scored = entries.map((entry) => ({ ...entry, score: score(entry, query) }));
    const best = Math.max(...scored.map((each) => each.score));
    return scored
      .filter((each) => each.score > 0 && each.score >= NEAR * best)
      .sort((a, b) => b.score - a.score || a.known.size - b.known.size)
      .slice(0, MOST);
  };
})();

/* A result is [page, title, anchor, description, score, file, kind], and the last is shown first. */
const sphinxSearch = Search._performSearch;
Search._performSearch = (query, terms, excluded, highlighted, ...rest) => {
  const results = sphinxSearch(query, terms, excluded, highlighted, ...rest);
  const first = matchingWarnings(query).map(({ page, heading, anchor, code }) => [
    page, `Warnings > ${heading}`, anchor, code, 100, `${page}.md`, "title",
  ]);
  if (first.length) {
    // Marking each word of a whole message would colour most of the page.
    highlighted.clear();
    localStorage.removeItem("sphinx_highlight_terms");
  }
  const isOther = (result) => !first.some((each) => each[0] === result[0] && each[2] === result[2]);
  return [...results.filter(isOther), ...first.reverse()];
};
