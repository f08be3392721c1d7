import fc from "fast-check";
import { expect, it } from "vitest";
import { applyMetadataOperation } from "../../shared/metadata.ts";
import { MetadataQueue } from "./metadata-queue.ts";

const key = fc.constantFrom("a", "b", "$.a", "$.a.x", "$.b.0");
const value = fc.constantFrom(1, 0.1, "text", { x: 1 }, [1]);
const operation = fc.oneof(
  fc.record({ type: fc.constantFrom("set", "append", "remove"), key, value }),
  fc.record({ type: fc.constant("increment"), key, value: fc.constantFrom(1, -2, 0.2) }),
  fc.record({ type: fc.constant("delete"), key }),
  fc.record({ type: fc.constant("update"), value: fc.constant({ a: { x: 2 } }) }),
);

it("has the same effect as the operations that it merged, however it is split", () => {
  const check = (operations: any[], limitBytes: number) => {
    const queue = new MetadataQueue();
    for (const each of operations) queue.push("self", structuredClone(each), 1);
    const sent = [];
    while (!queue.isEmpty) sent.push(...queue.take(limitBytes).operations!);
    const after = (list) => list.reduce(applyMetadataOperation, { a: { x: 0 }, b: 3 });
    expect(after(sent)).toEqual(after(operations));
  };
  fc.assert(fc.property(fc.array(operation, { maxLength: 12 }), fc.nat(5), check), {
    seed: 6,
    numRuns: 3000,
  });
});
