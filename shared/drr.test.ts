import fc from "fast-check";
import { expect, test } from "vitest";
import { serveRoundRobin } from "./drr.ts";

const scenario = fc.record({
  sizes: fc.array(fc.integer({ min: 0, max: 300 }), { minLength: 1, maxLength: 8 }),
  quantum: fc.integer({ min: 1, max: 40 }),
  maxDeficit: fc.integer({ min: 1, max: 60 }),
  budgets: fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1, maxLength: 5 }),
});

/** Serves every flow to its end, over calls with changing budgets, and lists the work in order. */
function drain({ sizes, quantum, maxDeficit, budgets }) {
  const served = [];
  let ring = sizes.map((size, id) => ({ id, size, taken: 0, deficit: 0 }));
  for (let call = 0; ring.length > 0; call++) {
    const budget = budgets[call % budgets.length];
    const before = served.length;
    ring = serveRoundRobin(ring, { quantum, maxDeficit, budget }, (flow, allowance) => {
      const count = Math.min(allowance, flow.size - flow.taken);
      for (let i = 0; i < count; i++) served.push({ id: flow.id, index: flow.taken++ });
      return count;
    });
    expect(served.length - before).toBeLessThanOrEqual(budget);
    if (ring.length > 0) expect(served.length - before).toBe(budget);
  }
  return served;
}

const check = (property) => fc.assert(fc.property(scenario, property), { seed: 7, numRuns: 200 });

test("serves all of every flow, in order", () => {
  check((input) => {
    const served = drain(input);
    for (const [id, size] of input.sizes.entries()) {
      expect(served.filter((unit) => unit.id === id).map((unit) => unit.index)).toEqual([
        ...Array(size).keys(),
      ]);
    }
  });
});

test("keeps busy flows within one turn of each other", () => {
  check((input) => {
    const taken = input.sizes.map(() => 0);
    let widest = 0;
    for (const { id } of drain(input)) {
      taken[id]++;
      const busy = taken.filter((count, flow) => count < input.sizes[flow]);
      if (busy.length > 0) widest = Math.max(widest, Math.max(...busy) - Math.min(...busy));
    }
    expect(widest).toBeLessThanOrEqual(Math.min(input.quantum, input.maxDeficit));
  });
});

test("makes no flow wait longer than one turn of each other flow", () => {
  check((input) => {
    const lastServed = input.sizes.map(() => -1);
    let longestWait = 0;
    for (const [position, { id }] of drain(input).entries()) {
      longestWait = Math.max(longestWait, position - lastServed[id] - 1);
      lastServed[id] = position;
    }
    expect(longestWait).toBeLessThanOrEqual((input.sizes.length - 1) * input.quantum);
  });
});
