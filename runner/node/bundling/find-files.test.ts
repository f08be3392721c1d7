import fc from "fast-check";
import { expect, it } from "vitest";
import { matchesGlob } from "./find-files.ts";

it.each([
  ["**/*.{test,spec}.*", ["a.test.ts", "x/y/a.spec.js"], ["a.ts", "atest.ts"]],
  ["./jobs/*.ts", ["jobs/a.ts"], ["jobs/x/a.ts", "src/jobs/a.ts"]],
  ["jobs/**", ["jobs/a.ts", "jobs/x/a.ts"], ["jobsx/a.ts"]],
  ["(a)/?.ts", ["(a)/b.ts"], ["a/b.ts", "(a)/bb.ts"]],
])("%s", (glob, matched, others) => {
  expect([...matched, ...others].filter((path) => matchesGlob(path, glob))).toEqual(matched);
});

it("takes any other character literally", () => {
  const literal = fc.string().filter((text) => !/[*?{]|^\.\//.test(text));
  const check = (text: string) => matchesGlob(text, text) && !matchesGlob(`${text}x`, text);
  fc.assert(fc.property(literal, check), { seed: 6, numRuns: 500 });
});
