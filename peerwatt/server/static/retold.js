// English sentences, from a script or the API, in the page's language. retold.html lists them.
const language = document.documentElement.lang;
const [group, decimal] = (1000.5).toLocaleString(language).match(/\D/g);
const BLANK = /%\((\w+)\)s/g;
const SENTENCE = /\S.*?(\.(?=\s|$)|$)/gm;

// A number written the English way, with the reader's marks.
export const local = (number) => number.replace(/[,.]/g, (mark) => (mark === "," ? group : decimal));

// These hold only figures, or "%(first)s to %(last)s" would fit any sentence with "to" in it.
const FIGURES = ["first", "last", "slot", "count", "price"];

function patternOf(sentence) {
  const blank = (_, name) => `(?<${name}>${FIGURES.includes(name) ? "[-+:,.0-9]" : "."}+?)`;
  return new RegExp(`^${sentence.replace(/[.?*+]/g, "\\$&").replace(BLANK, blank)}$`);
}

function value(text) {
  if (/^-?\d[\d,]*(\.\d+)?$/.test(text)) return local(text);
  if (!/^\d{4}-\d\d-\d\d$/.test(text)) return text;
  return new Date(text).toLocaleDateString(language, { dateStyle: "long", timeZone: "UTC" });
}

// What fills a blank is retold in turn, and what is not recognised stays as it is.
export function retold(english, translated) {
  const patterns = english.map(patternOf);
  function retell(text) {
    const at = patterns.findIndex((pattern) => pattern.test(text));
    if (at < 0) return text;
    const { groups } = text.match(patterns[at]);
    return translated[at].replace(BLANK, (_, name) => value(retell(groups[name])));
  }
  return (text) => text.replace(SENTENCE, retell);
}
