// Ways to spoil one part of a request.

/** If a prototype gains this, every trigger seems to have an option that is refused. */
const POLLUTION = '{"region":"polluted"}';
const DEPTH = 20_000;

const ODD_TEXTS = [
  "__proto__",
  "constructor",
  "$.__proto__.region",
  "-1",
  "0",
  "1.5",
  "1e999",
  "999999999999999",
  "9".repeat(30),
  "999999999999999_999999999999999",
  "36500d",
  "0000-01-01",
  "a,,'\"\\;%_",
  "x".repeat(3000),
];

/** As they go into a URL. */
export const URL_TEXTS = [
  ...ODD_TEXTS.map(encodeURIComponent),
  ..."%00 %ED%A0%80 %FF % %zz %25 a%2F..%2Fb %0D%0Aa:%20b %20 %F0%9F%98%80".split(" "),
];

export const HEADER_TEXTS = [...ODD_TEXTS, "\xff\xfe", "a\tb", "run_a:1:key", "Bearer a.b.c"];

/** As they go into JSON text. */
const JSON_VALUES = [
  ...[...ODD_TEXTS, "", "\0", "\ud800", "😀\r\n"].map((text) => JSON.stringify(text)),
  ..."null true 0 -1 1.5 1e308 1e999 9007199254740991 [] [null] {}".split(" "),
  `{"__proto__":${POLLUTION}}`,
  `{"constructor":{"prototype":${POLLUTION}}}`,
  '{"toString":1,"valueOf":1,"toJSON":1,"\\u0000":"\\ud800"}',
  "[".repeat(DEPTH) + "]".repeat(DEPTH),
  `${'{"0":'.repeat(DEPTH)}0${"}".repeat(DEPTH)}`,
];

type Path = string[];

function pathsIn(value: unknown): Path[] {
  const children = typeof value === "object" && value !== null ? Object.entries(value) : [];
  return [[], ...children.flatMap(([key, child]) => pathsIn(child).map((path) => [key, ...path]))];
}

const HOLE = "<hole>";

function withHole(value: unknown, [key, ...rest]: Path): unknown {
  if (key === undefined) return HOLE;
  const copy = structuredClone(value) as Record<string, unknown>;
  copy[key] = withHole(copy[key], rest);
  return copy;
}

export interface SpoiltBody {
  what: string;
  make: () => string | Uint8Array;
}

/** Each value of the JSON replaced by each odd one, and bodies that are not JSON at all. */
export function spoiltBodies(json: unknown): SpoiltBody[] {
  const replaced = pathsIn(json).flatMap((path) => {
    const [before, after] = JSON.stringify(withHole(json, path)).split(`"${HOLE}"`);
    return JSON_VALUES.map((text) => ({
      what: `body.${path.join(".")} = ${text.slice(0, 30)}`,
      make: () => `${before}${text}${after}\n`,
    }));
  });
  return [
    ...replaced,
    { what: "no body", make: () => "" },
    { what: "half a body", make: () => JSON.stringify(json).slice(0, -1) },
    { what: "a body that is not UTF-8", make: () => Uint8Array.of(0x22, 0xff, 0x22, 0x0a) },
  ];
}
