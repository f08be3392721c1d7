import { expect, test } from "vitest";
import { Ledger, type StoredRun } from "./ledger.ts";

const kindsIn = (ledger: Ledger) => ledger.violations.map((violation) => violation.kind);

test.for([
  { read: [0, 1, 2], kinds: [] },
  { read: [0, 1], kinds: ["lost"] },
  { read: [0, 1, 1, 2], kinds: ["repeated"] },
  { read: [0, 2, 1], kinds: ["reordered"] },
  { read: [0, 1, 2, 3], kinds: ["wrong"] },
])("three values read back as $read", ({ read, kinds }) => {
  const ledger = new Ledger();
  ledger.checkSequence("stream", read, 3);
  expect(kindsIn(ledger)).toEqual(kinds);
});

const good: StoredRun = { key: "a", id: "run_1", status: "DONE", isFinal: true, output: [1] };

test.for([
  { name: "as acknowledged", stored: [good], kinds: [] },
  { name: "missing", stored: [], kinds: ["lost"] },
  { name: "twice", stored: [good, { ...good, id: "run_2" }], kinds: ["repeated"] },
  { name: "unfinished", stored: [{ ...good, isFinal: false }], kinds: ["stuck"] },
  { name: "with another output", stored: [{ ...good, output: [2] }], kinds: ["wrong"] },
  { name: "with another id", stored: [{ ...good, id: "run_2" }], kinds: ["wrong"] },
  { name: "beside a stranger", stored: [good, { ...good, key: "b" }], kinds: ["wrong"] },
])("a run stored $name", ({ stored, kinds }) => {
  const ledger = new Ledger();
  ledger.runs.set("a", { id: "run_1", status: "DONE", output: [1] });
  ledger.checkRuns(stored);
  expect(kindsIn(ledger)).toEqual(kinds);
});
